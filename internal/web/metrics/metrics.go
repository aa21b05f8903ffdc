// Package metrics counts what the controller does, for Prometheus. No label takes a caller's text.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/central"
	"ops-controller/internal/auditlog/record"
)

const prefix = "ops_controller_"

// Metrics implements auditlog.Observer, among other things.
type Metrics struct {
	registry *prometheus.Registry

	actions                                                   *prometheus.CounterVec
	appendTime, syncTime                                      prometheus.Histogram
	lines, writeFailures, dropped, rotations, archiveFailures prometheus.Counter
	authFailures, rateLimited                                 prometheus.Counter
	reloadOK, reloadTime                                      prometheus.Gauge
}

// New registers the metrics. Each action's series start at zero, so that rates see their first event.
func New(actions []string) *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(m.registry)
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: prefix + name, Help: help})
	}
	gauge := func(name, help string) prometheus.Gauge {
		return with.NewGauge(prometheus.GaugeOpts{Name: prefix + name, Help: help})
	}
	seconds := func(name, help string) prometheus.Histogram {
		return with.NewHistogram(prometheus.HistogramOpts{Name: prefix + name, Help: help, Buckets: prometheus.ExponentialBuckets(0.000125, 2, 16)})
	}
	m.actions = with.NewCounterVec(prometheus.CounterOpts{Name: prefix + "actions_total", Help: "Attempts at actions."}, []string{"action", "result"})
	for _, action := range actions {
		m.actions.WithLabelValues(action, record.ResultOK)
		m.actions.WithLabelValues(action, record.ResultError)
	}
	m.appendTime = seconds("audit_append_seconds", "Time from handing lines to the log until they are on disk.")
	m.syncTime = seconds("audit_sync_seconds", "Time of one sync of the log.")
	m.lines = counter("audit_lines_total", "Lines acknowledged.")
	m.writeFailures = counter("audit_write_failures_total", "Attempts to write the log that failed.")
	m.dropped = counter("audit_dropped_lines_total", "Lines dropped because the queue was full.")
	m.rotations = counter("audit_rotations_total", "Rotations of the log.")
	m.archiveFailures = counter("audit_archive_failures_total", "Attempts to write the archive that failed.")
	m.authFailures = counter("auth_failures_total", "Requests with no token or a wrong one.")
	m.rateLimited = counter("rate_limited_total", "Requests refused by the rate limit.")
	m.reloadOK = gauge("config_last_reload_successful", "Whether the config file, as it last changed, is in force.")
	m.reloadTime = gauge("config_last_reload_success_timestamp_seconds", "When the rules in force were read.")
	m.Reloaded(true)
	return m
}

// watch adds a gauge that is read at each scrape.
func (m *Metrics) watch(name, help string, read func() float64) {
	m.registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + name, Help: help}, read))
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// WatchLog adds the state of the audit log.
func (m *Metrics) WatchLog(log *auditlog.Log) {
	m.watch("audit_writable", "Whether the last attempt to write the log succeeded.", func() float64 { return oneIf(log.Status().Err == nil) })
	m.watch("audit_queued_lines", "Lines that wait in memory for the disk.", func() float64 { return float64(log.Status().Queued) })
	m.watch("audit_history_seconds", "The age of the oldest line that is kept.", func() float64 {
		if oldest, found := log.Oldest(); found {
			return max(time.Since(oldest).Seconds(), 0)
		}
		return 0
	})
	m.watch("audit_seq", "The seq of the newest line on disk.", func() float64 { return float64(log.Newest().Seq) })
}

// WatchVerdict adds the outcome of the last verification. The gauge is absent before the first, rather than claim either.
func (m *Metrics) WatchVerdict(last func() (ok, known bool)) {
	m.registry.MustRegister(verdictGauge{
		desc: prometheus.NewDesc(prefix+"audit_verify_ok", "Whether the last verification of the history found it intact.", nil, nil), last: last,
	})
}

type verdictGauge struct {
	desc *prometheus.Desc
	last func() (ok, known bool)
}

func (g verdictGauge) Describe(descs chan<- *prometheus.Desc) { descs <- g.desc }

func (g verdictGauge) Collect(values chan<- prometheus.Metric) {
	if ok, known := g.last(); known {
		values <- prometheus.MustNewConstMetric(g.desc, prometheus.GaugeValue, oneIf(ok))
	}
}

// WatchCentral adds how far the central copy is behind.
func (m *Metrics) WatchCentral(lag func() central.Lag) {
	m.watch("central_up", "Whether the last attempt to reach the central history succeeded.", func() float64 { return oneIf(!lag().Failing) })
	m.watch("central_lag_lines", "Lines not yet in the central history.", func() float64 { return float64(lag().Lines) })
	m.watch("central_lag_seconds", "Time since the central copy was last whole.", func() float64 { return lag().Time.Seconds() })
	m.registry.MustRegister(prometheus.NewCounterFunc(
		prometheus.CounterOpts{Name: prefix + "central_lost_bytes_total", Help: "Bytes of lines dropped from a full spool."},
		func() float64 { return float64(lag().LostBytes) }))
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{DisableCompression: true})
}

// Acted counts an attempt at an action.
func (m *Metrics) Acted(action, result string) { m.actions.WithLabelValues(action, result).Inc() }

// AuthFailed counts a request without a valid token.
func (m *Metrics) AuthFailed() { m.authFailures.Inc() }

// RateLimited counts a request over the rate limit.
func (m *Metrics) RateLimited() { m.rateLimited.Inc() }

// Reloaded notes whether the config file took effect.
func (m *Metrics) Reloaded(ok bool) {
	if m.reloadOK.Set(oneIf(ok)); ok {
		m.reloadTime.SetToCurrentTime()
	}
}

// Appended implements auditlog.Observer.
func (m *Metrics) Appended(lines int, took time.Duration) {
	m.lines.Add(float64(lines))
	m.appendTime.Observe(took.Seconds())
}

// Synced implements auditlog.Observer.
func (m *Metrics) Synced(took time.Duration) { m.syncTime.Observe(took.Seconds()) }

// WriteFailed implements auditlog.Observer.
func (m *Metrics) WriteFailed() { m.writeFailures.Inc() }

// Dropped implements auditlog.Observer.
func (m *Metrics) Dropped() { m.dropped.Inc() }

// Rotated implements auditlog.Observer.
func (m *Metrics) Rotated() { m.rotations.Inc() }

// ArchiveFailed implements auditlog.Observer.
func (m *Metrics) ArchiveFailed() { m.archiveFailures.Inc() }
