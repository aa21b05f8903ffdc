package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"syscall"

	"ops-controller/internal/action"
	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/central"
	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/config"
	"ops-controller/internal/history"
	"ops-controller/internal/observer"
	"ops-controller/internal/operation"
	"ops-controller/internal/operation/alert"
	"ops-controller/internal/operation/ledger"
	"ops-controller/internal/operation/ration"
	"ops-controller/internal/server/doctor"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/mcp"
	"ops-controller/internal/system/ollama"
	"ops-controller/internal/web"
	"ops-controller/internal/web/api"
	"ops-controller/internal/web/console"
	"ops-controller/internal/web/gate"
	"ops-controller/internal/web/metrics"
)

// controller has every part. Those that are opt-in are nil when off.
type controller struct {
	env      config.Env
	settings config.Settings
	scrubber redact.Scrubber
	logger   *slog.Logger
	metrics  *metrics.Metrics
	tls      *tls.Config
	rules    *config.Live
	systems  action.Systems

	log       *auditlog.Log
	store     *operation.Store
	ledger    *ledger.Ledger
	runner    *action.Runner
	rations   *ration.Rations
	sessions  console.Sessions
	selfCheck *history.SelfCheck
	alarms    *alarms
	alerts    *alert.Sender
	central   *central.DB
	forwarder *central.Forwarder
	observer  *observer.Observer
}

func (c *controller) open(stderr io.Writer) (err error) {
	if c.logger, err = newDiagnosticLog(stderr, c.settings.LogFile, &c.scrubber); err != nil {
		return err
	}
	if _, err := c.prepare(); err != nil {
		return err
	}
	if err := c.keepSecrets(); err != nil {
		return err
	}
	if c.rules, err = config.NewLive(c.settings); err != nil {
		return err
	}
	var names []string
	for _, kind := range action.Kinds {
		names = append(names, kind.Name())
	}
	c.metrics = metrics.New(names)
	if c.settings.AlertURL != nil {
		c.alerts = alert.New(c.settings.AlertURL, c.settings.AlertsAsText, c.logger)
	}
	c.alarms = newAlarms(c.alerts, c.hostName, &c.scrubber)
	if err := c.openRecords(stderr); err != nil {
		return err
	}
	c.connect()
	return nil
}

// prepare reads the rules and makes the clients of outside systems, which finds a bad setting before any file is written.
func (c *controller) prepare() (*config.Rules, error) {
	s := c.settings
	rules, err := s.Rules()
	if err != nil {
		return nil, err
	}
	if s.TLSCert != "" {
		if c.tls, err = tlsConfig(s.TLSCert, s.TLSKey, c.logger); err != nil {
			return nil, err
		}
	}
	if s.CentralURL != "" {
		if c.central, err = central.Open(s.CentralURL, &c.scrubber); err != nil {
			return nil, err
		}
	}
	engine, err := docker.NewEngine(&c.scrubber)
	if err != nil {
		return nil, err
	}
	c.systems = action.Systems{Engine: engine, Ollama: ollama.New(s.OllamaURL), MCP: mcp.File(s.MCPPath), Journals: docker.Journals(s.Audit.JournalsDir())}
	if s.Backend == config.BackendSwarm {
		c.systems.Backend = docker.NewSwarm(engine, s.Project, s.FallbackProject)
	} else {
		c.systems.Backend = docker.NewCompose(engine, s.Project, s.FallbackProject, s.StopTimeout)
	}
	return rules, nil
}

func (c *controller) openRecords(stderr io.Writer) (err error) {
	c.settings.Audit = index.With(c.settings.Audit, c.settings.SigningKey)
	s := c.settings
	c.log, err = auditlog.Open(auditlog.Options{
		Layout: s.Audit, MaxBytes: s.AuditMaxBytes, Key: s.SigningKey, PreviousKey: s.PreviousKey, Mode: s.AuditMode, ArchiveMaxAge: s.ArchiveMaxAge,
		Hold: c.central != nil, Scrubber: &c.scrubber, Logger: c.logger, Observer: c.metrics,
		Fallback: func(line []byte) { _, _ = stderr.Write(line) }, OnRepair: c.alarms.repaired, OnFailure: c.alarms.writeFailed,
		OnDrop: c.alarms.dropped, OnLines: func(token string, bytes int64, isReported bool) { c.rations.Wrote(token, bytes, isReported) },
	})
	switch {
	case errors.Is(err, disk.ErrLocked):
		return fmt.Errorf("%w; stop the other controller, or give this one its own folder in AUDIT_LOG_PATH", err)
	case errors.Is(err, auditlog.ErrWrongKey):
		return err
	case err != nil:
		return c.unusableFolder(err)
	}
	c.rations = ration.New(c.log, s.AuditMaxBytes, c.logger)
	if s.PreviousKey != nil {
		c.logger.Warn("unset AUDIT_PREVIOUS_SIGNING_KEY once the log has its key_change line: while it is set, that key can hand over any history")
	}
	c.store, err = operation.Open(s.Audit.OperationsPath(), &c.scrubber, c.logger)
	if err != nil && !errors.Is(err, operation.ErrNewerSchema) {
		c.logger.Error("cannot open the operations database yet", "error", err)
		c.tell(c.setup(nil).DataFolder())
		return nil
	}
	return err
}

func (c *controller) unusableFolder(cause error) error {
	if finding := c.setup(nil).DataFolder(); finding.Status == doctor.Fail && (errors.Is(cause, fs.ErrPermission) || errors.Is(cause, syscall.EROFS)) {
		return fmt.Errorf("AUDIT_LOG_PATH=%q: %s", c.settings.Audit.Path, finding)
	}
	return fmt.Errorf("AUDIT_LOG_PATH=%q must be a file in a folder that this user can write: %w", c.settings.Audit.Path, cause)
}

// connect joins the parts that record to those that act.
func (c *controller) connect() {
	s := c.settings
	c.ledger = &ledger.Ledger{Log: c.log, Store: c.store, Logger: c.logger, Rations: c.rations, Refuse: s.RefuseUnlogged}
	if c.alerts != nil {
		c.ledger.OnFailure = c.alerts.Notify
	}
	c.runner = &action.Runner{
		Systems: c.systems, Rules: c.rules.Rules, Ledger: c.ledger, Scrubber: &c.scrubber, Logger: c.logger, Count: c.metrics.Acted,
	}
	c.observe()
	c.selfCheck = history.NewSelfCheck(c.log, c.logger, c.alarms.broken, c.alarms.damage)
	c.metrics.WatchLog(c.log)
	c.metrics.WatchVerdict(func() (ok, known bool) {
		verdict, known := c.selfCheck.Last()
		return verdict.OK, known
	})
	if c.central != nil {
		c.forwarder = &central.Forwarder{
			DB: c.central, Log: c.log, SpoolMaxBytes: s.SpoolMaxBytes, Logger: c.logger,
			Host: s.HostName, HostIsGuess: s.HostNameIsGuess, KeepHost: c.env.KeepHostName,
		}
		c.metrics.WatchCentral(c.forwarder.Lag)
	}
}

func (c *controller) observe() {
	const dayShare = 20
	s := c.settings
	options := observer.Options{
		Source: c.systems.Backend, Engine: c.systems.Engine, OnlyFaults: s.Backend == config.BackendSwarm,
		Log: c.log, DayBytes: s.AuditMaxBytes / dayShare, Path: s.Audit.Beside("observer.json"), Logger: c.logger,
	}
	if c.alerts != nil {
		options.OnCrash = c.alerts.NotifyCrash
	}
	if s.Observe {
		c.observer = observer.New(options)
	} else {
		_ = os.Remove(options.Path) // or a later run would take this one's actions for someone else's
	}
}

// routes returns the API and the console. Their streams end with closing.
func (c *controller) routes(closing context.Context, room *budget.Budget) http.Handler {
	routes := &web.Server{
		Gate: &gate.Gate{
			Rules: c.rules.Rules, TrustedProxies: c.settings.TrustedProxies, RateLimit: c.settings.RateLimit,
			Rations: c.rations, Metrics: c.metrics, Scrubber: &c.scrubber,
		},
		History: history.History{Ledger: c.ledger, SelfCheck: c.selfCheck, Ends: new(history.Ends), Rules: c.rules.Rules, Central: c.central, Forwarder: c.forwarder},
		Runner:  c.runner, Metrics: c.metrics.Handler(), Scrubber: &c.scrubber, Logger: c.logger, Closing: closing, Budget: room,
	}
	router := api.Routes(routes)
	console.Mount(router, routes, &c.sessions)
	return router
}

// chores are the jobs that run beside the requests.
func (c *controller) chores() []func(context.Context) {
	jobs := []func(context.Context){
		c.ledger.Run, c.rations.Run, c.warnOfShortHistory, c.greetDocker, c.runner.KeepResuming, returnMemory,
		func(ctx context.Context) { c.store.KeepPruned(ctx, c.settings.Retention) },
		func(ctx context.Context) { c.rules.Watch(ctx, c.recordReload) },
	}
	if c.alerts != nil {
		jobs = append(jobs, c.alerts.Run)
	}
	if layout := c.settings.Audit; layout.ArchiveDir != "" {
		jobs = append(jobs, func(ctx context.Context) { index.Keep(ctx, layout, c.logger) })
	}
	if c.observer != nil {
		jobs = append(jobs, c.observer.Run)
	}
	if every := c.settings.VerifyEvery; every > 0 {
		jobs = append(jobs, func(ctx context.Context) { c.selfCheck.Run(ctx, every) })
	}
	return jobs
}

// hostName follows the name that the forwarder settles on.
func (c *controller) hostName() string {
	if c.settings.HostNameIsGuess {
		return cmp.Or(c.env.KeptHostName(), c.settings.HostName)
	}
	return c.settings.HostName
}

func (c *controller) recordReload(reload config.Reload) {
	line := record.Entry{
		Action: record.ActionConfigReload, Resource: filepath.Base(c.settings.ConfigPath), ResourceType: "config",
		Actor: record.ActorSystem, Result: record.ResultOK, Detail: reload.String(),
	}
	level := slog.LevelInfo
	if reload.Err != nil {
		line.Result, line.Metadata, level = record.ResultError, []record.Field{record.Text("error_code", "bad_config")}, slog.LevelError
	}
	c.sessions.EndThoseNotIn(c.rules.Rules().Tokens)
	c.metrics.Reloaded(reload.Err == nil)
	_ = c.log.Record(line) // a line that cannot be written is queued
	c.logger.Log(context.Background(), level, "the config file changed", "outcome", line.Detail)
}

// close closes whatever was opened.
func (c *controller) close() (err error) {
	if c.central != nil {
		c.central.Close()
	}
	if c.log != nil {
		err = c.log.Close()
	}
	if c.store != nil {
		err = errors.Join(err, c.store.Close())
	}
	return err
}
