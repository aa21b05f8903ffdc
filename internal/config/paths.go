package config

import (
	"cmp"
	"os"
	"path/filepath"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/disk"
)

// Audit says where the history's files are.
func (e Env) Audit() logfiles.Layout {
	path := cmp.Or(e.Text("AUDIT_LOG_PATH"), e.byPlace("/data/audit.log", "data/ops-controller/audit.log"))
	return logfiles.Layout{Path: filepath.Clean(path), ArchiveDir: e.optionalPath("AUDIT_ARCHIVE_DIR")}
}

// AuditAt is Audit for the log at path. It leaves out an archive that belongs to another log.
func (e Env) AuditAt(path string) logfiles.Layout {
	own := e.Audit()
	if path == "" || isSamePath(path, own.Path) {
		return own
	}
	if _, err := os.Stat(own.Path); err == nil {
		own.ArchiveDir = ""
	}
	own.Path, own.IsNamed = filepath.Clean(path), true
	return own
}

func isSamePath(a, b string) bool {
	a, _ = filepath.Abs(a) // which fails only without a working folder
	b, _ = filepath.Abs(b)
	return a == b
}

// DataPath names a file in the data folder.
func (e Env) DataPath(name string) string { return filepath.Join(filepath.Dir(e.Audit().Path), name) }

// TokenPath is where a generated admin token is kept.
func (e Env) TokenPath() string { return e.DataPath("token") }

// SecretPaths lists the files that may hold a secret: those that are generated, and those that a setting names.
func (e Env) SecretPaths() []string {
	paths := []string{e.TokenPath(), e.Audit().KeyPath(), e.Text("OPS_TLS_KEY")}
	for _, name := range []string{"OPS_CONTROLLER_TOKEN", "AUDIT_SIGNING_KEY", "AUDIT_PREVIOUS_SIGNING_KEY", "AUDIT_CENTRAL_URL", "OPS_ALERT_URL", "OLLAMA_URL"} {
		paths = append(paths, e.Text(name+"_FILE"))
	}
	return paths
}

func (e Env) hostNamePath() string { return e.DataPath("audit.host") }

// KeptHostName returns the name under which the data folder's lines go to the central history, or "" if none is kept.
func (e Env) KeptHostName() string {
	text, _ := ReadSecret(e.hostNamePath()) // without the file, the central history is asked
	name, _ := parseHostName(text)
	return name
}

// KeepHostName makes name the default of OPS_HOST_NAME for as long as the data folder lasts.
func (e Env) KeepHostName(name string) error {
	if name == e.KeptHostName() {
		return nil
	}
	return disk.WriteFile(disk.OS, e.hostNamePath(), disk.Access{Mode: 0o644}, []byte(name+"\n"))
}
