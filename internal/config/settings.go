package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"net/url"
	"os"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
)

// The values of OPS_BACKEND.
const (
	BackendCompose = "compose"
	BackendSwarm   = "swarm"
)

// Settings is what the environment says. Empty or zero means off, or not given.
type Settings struct {
	Addr           string
	AdminToken     string
	RateLimit      float64
	TrustedProxies []netip.Prefix
	TLSCert        string
	TLSKey         string
	ShutdownGrace  time.Duration
	LogFile        string

	ConfigPath string
	// ConfigRequired says that ConfigPath was named, and so must be there.
	ConfigRequired  bool
	AllowedServices []string

	Backend string
	// Project is empty when it must be looked up. FallbackProject applies if that finds none.
	Project         string
	FallbackProject string
	StopTimeout     time.Duration
	Observe         bool
	OllamaURL       *url.URL
	MCPPath         string

	Audit          logfiles.Layout
	AuditMaxBytes  int64
	AuditMode      fs.FileMode
	RefuseUnlogged bool
	ArchiveMaxAge  time.Duration
	SigningKey     *chain.Key
	PreviousKey    *chain.Key
	VerifyEvery    time.Duration

	Retention time.Duration
	AlertURL  *url.URL
	// AlertsAsText is OPS_ALERT_FORMAT=text.
	AlertsAsText bool

	HostName string
	// HostNameIsGuess says that HostName is only the machine's, which a container loses when it is recreated.
	HostNameIsGuess bool
	CentralURL      string
	SpoolMaxBytes   int64
}

// byPlace returns the default that holds inside the image, or outside it. The image says only where
// it is, rather than set each variable, so that an empty one still falls back to the image's default.
func (e Env) byPlace(image, elsewhere string) string {
	if e.IsInImage() {
		return image
	}
	return elsewhere
}

// IsInImage reports whether this is the container's image.
func (e Env) IsInImage() bool { return e.Text("OPS_IN_IMAGE") != "" }

// Addr is where the controller listens.
func (e Env) Addr() string {
	return cmp.Or(e.Text("OPS_CONTROLLER_ADDR"), e.byPlace(":9000", "127.0.0.1:9000"))
}

// Settings reads all that the server needs. Its error names the first bad setting, its value and what is accepted.
func (e Env) Settings() (Settings, error) {
	r := &reader{Env: e}
	s := Settings{
		Addr:           setting(r, "OPS_CONTROLLER_ADDR", e.Addr(), parseAddr),
		AdminToken:     secretSetting(r, "OPS_CONTROLLER_TOKEN", parseToken),
		RateLimit:      setting(r, "OPS_RATE_LIMIT", "200", parseRate),
		TrustedProxies: setting(r, "OPS_TRUSTED_PROXIES", "", parseNetworks),
		TLSCert:        e.Text("OPS_TLS_CERT"),
		TLSKey:         e.Text("OPS_TLS_KEY"),
		ShutdownGrace:  setting(r, "OPS_SHUTDOWN_GRACE", "7s", parseAge),
		LogFile:        e.optionalPath("OPS_LOG_FILE"),

		ConfigPath:      cmp.Or(e.Text("OPS_CONFIG"), e.byPlace("/config/ops-controller.yaml", "config/ops-controller.yaml")),
		ConfigRequired:  e.Text("OPS_CONFIG") != "",
		AllowedServices: setting(r, "ALLOWED_SERVICES", "", parseServices),

		Backend:     setting(r, "OPS_BACKEND", BackendCompose, oneOf(BackendCompose, BackendSwarm)),
		StopTimeout: setting(r, "OPS_STOP_TIMEOUT", "10s", parseAge),
		Observe:     setting(r, "OPS_OBSERVE", "off", parseSwitch),
		MCPPath:     setting(r, "MCP_CONFIG_PATH", e.byPlace("/data/mcp/servers.txt", "data/mcp/servers.txt"), parsePath),

		Audit:          e.Audit(),
		AuditMaxBytes:  setting(r, "AUDIT_LOG_MAX_BYTES", "10MiB", parseSize),
		AuditMode:      setting(r, "AUDIT_LOG_MODE", "0640", parseMode),
		RefuseUnlogged: setting(r, "AUDIT_ON_FAILURE", "continue", oneOf("continue", "refuse")) == "refuse",
		ArchiveMaxAge:  setting(r, "AUDIT_ARCHIVE_MAX_AGE", "", parseAgeOrForever),
		VerifyEvery:    setting(r, "AUDIT_VERIFY_EVERY", "24h", parseIntervalOrOff),

		Retention:    setting(r, "OPS_RETENTION", "30d", parseAge),
		AlertURL:     secretSetting(r, "OPS_ALERT_URL", parseWebURL),
		AlertsAsText: setting(r, "OPS_ALERT_FORMAT", "json", oneOf("json", "text")) == "text",

		HostName:      setting(r, "OPS_HOST_NAME", e.KeptHostName(), parseHostName),
		CentralURL:    secretSetting(r, "AUDIT_CENTRAL_URL", parsePostgresURL),
		SpoolMaxBytes: setting(r, "AUDIT_CENTRAL_SPOOL_MAX_BYTES", "1GiB", parseSize),
	}
	setting(r, "OPS_LOG_FILE", "", parsePath)
	setting(r, "AUDIT_LOG_PATH", "", parseFilePath)
	setting(r, "AUDIT_ARCHIVE_DIR", "", parsePath)
	if s.HostNameIsGuess = s.HostName == ""; s.HostNameIsGuess {
		machine, _ := os.Hostname()
		s.HostName = setting(r, "OPS_HOST_NAME", cmp.Or(machine, "localhost"), parseHostName)
	}
	project := parseProject
	if s.Backend == BackendSwarm {
		project = func(stack string) (string, error) { return stack, nil } // Swarm keeps a name as it is
	}
	s.Project = setting(r, "COMPOSE_PROJECT", "", project)
	s.FallbackProject = setting(r, "COMPOSE_PROJECT_NAME", "ai-toolkit", project)
	if e.Text("OLLAMA_URL_FILE") != "" {
		s.OllamaURL = secretSetting(r, "OLLAMA_URL", parseOllamaHost)
	} else if s.OllamaURL = setting(r, "OLLAMA_URL", "", parseOllamaHost); s.OllamaURL == nil {
		s.OllamaURL = setting(r, "OLLAMA_HOST", e.byPlace("ollama", "127.0.0.1"), parseOllamaHost)
	}
	if r.err == nil && (s.TLSCert == "") != (s.TLSKey == "") {
		r.err = errors.New("only one of OPS_TLS_CERT and OPS_TLS_KEY is set; set both to serve HTTPS, or neither")
	}
	if r.err == nil && s.LogFile != "" && isSamePath(s.LogFile, s.Audit.Path) {
		r.err = fmt.Errorf("OPS_LOG_FILE=%q is the audit log; use another file", s.LogFile)
	}
	if r.err == nil {
		s.SigningKey, s.PreviousKey, r.err = e.SigningKeys()
	}
	return s, r.err
}
