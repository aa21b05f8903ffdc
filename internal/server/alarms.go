package server

import (
	"context"
	"fmt"
	"time"

	"github.com/docker/go-units"
	"golang.org/x/time/rate"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/history"
	"ops-controller/internal/operation/alert"
)

// alarms passes on what goes wrong with the log. None of its methods blocks.
type alarms struct {
	// sender is nil without OPS_ALERT_URL.
	sender   *alert.Sender
	scrubber *redact.Scrubber
	host     func() string
	// damage wakes the self-check.
	damage chan struct{}
	// youngDrops has the age of lines that were dropped too soon.
	youngDrops chan time.Duration
	// failures keeps a disk that is full by turns from flooding the channel.
	failures rate.Sometimes
}

func newAlarms(sender *alert.Sender, host func() string, scrubber *redact.Scrubber) *alarms {
	return &alarms{
		sender: sender, scrubber: scrubber, host: host,
		damage: make(chan struct{}, 1), youngDrops: make(chan time.Duration, 1), failures: rate.Sometimes{Interval: 15 * time.Minute},
	}
}

func (a *alarms) repaired(record.Entry) {
	select {
	case a.damage <- struct{}{}:
	default:
	}
}

func (a *alarms) dropped(newest time.Time) {
	if age := time.Since(newest); age < 24*time.Hour {
		select {
		case a.youngDrops <- max(age, 0):
		default:
		}
	}
}

// warnOfShortHistory tells, at most once an hour, that rotation drops lines which are not a day old.
func (c *controller) warnOfShortHistory(ctx context.Context) {
	warned := rate.Sometimes{Interval: time.Hour}
	for {
		select {
		case <-ctx.Done():
			return
		case age := <-c.alarms.youngDrops:
			warned.Do(func() {
				token, bytes := c.rations.Busiest()
				text := fmt.Sprintf("has dropped lines that were only %s old; ", age.Round(time.Second))
				if token != "" {
					text += fmt.Sprintf("token %s wrote most in the last day, %s. Give it a quota, ", token, units.BytesSize(float64(bytes)))
				}
				text += "raise AUDIT_LOG_MAX_BYTES, or set AUDIT_ARCHIVE_DIR"
				c.logger.Warn("the audit log "+text, "token", token)
				c.alarms.send(alert.Audit{Event: alert.ShortHistory, Token: token}, "%s", text)
			})
		}
	}
}

func (a *alarms) writeFailed(err error) {
	a.failures.Do(func() { a.send(alert.Audit{Event: alert.WriteFailed}, "cannot be written: %v", err) })
}

func (a *alarms) broken(verdict history.Verdict) {
	if verdict.Err != nil {
		a.send(alert.Audit{Event: alert.VerifyFailed}, "cannot be verified: %v", verdict.Err)
		return
	}
	a.send(alert.Audit{Event: alert.Break, Breaks: verdict.Breaks},
		"is not intact; open breaks: %d (%s). See 'ops-controller audit verify'", verdict.Breaks, chain.Outline(verdict.Findings))
}

func (a *alarms) send(about alert.Audit, format string, args ...any) {
	if about.Host = a.host(); a.sender != nil {
		a.sender.NotifyAudit(about, a.scrubber.Text("the audit log on "+about.Host+" "+fmt.Sprintf(format, args...)))
	}
}
