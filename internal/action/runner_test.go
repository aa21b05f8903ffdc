package action

import (
	"context"
	"log/slog"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/config"
	"ops-controller/internal/operation"
	"ops-controller/internal/operation/ledger"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/testkit"
)

// scripted is a backend whose changes do what a real engine cannot be made to.
type scripted struct {
	Backend
	change func()
}

func (scripted) Project() string { return "lab" }

func (s scripted) Change(context.Context, docker.Change) (docker.Outcome, error) {
	s.change()
	return docker.Outcome{}, nil
}

func newRunner(t *testing.T, change func()) (r *Runner, rules *atomic.Pointer[config.Rules], logPath string) {
	log, options := testkit.OpenLog(t)
	logger, scrubber := slog.New(slog.DiscardHandler), new(redact.Scrubber)
	store, err := operation.Open(filepath.Join(t.TempDir(), "operations.db"), scrubber, logger)
	require.NoError(t, err)
	t.Cleanup(func() { _ = store.Close() })
	rules = new(atomic.Pointer[config.Rules])
	rules.Store(&config.Rules{Allow: allowlist.List{Services: map[string][]string{"web": allowlist.ServiceActions}}})
	return &Runner{
		Systems: Systems{Backend: scripted{change: change}}, Rules: rules.Load, Scrubber: scrubber, Logger: logger,
		Ledger: &ledger.Ledger{Log: log, Store: store, Logger: logger}, Count: func(string, string) {},
	}, rules, options.Path
}

func request(kind *Kind, service string, async bool) Request {
	return Request{
		Kind: kind, Caller: auth.Caller{Principal: auth.Principal{Role: auth.Admin}}, Options: Options{Confirm: true, Async: async},
		Subject: Subject{Service: service, Services: []string{service}, Model: service, Server: service},
	}
}

func TestEveryKindIsCheckedAndGetsItsLine(t *testing.T) {
	r, _, path := newRunner(t, nil)
	for i, kind := range Kinds {
		_, err := r.Run(request(kind, "other", false))
		require.ErrorContains(t, err, "other not in allowlist", kind.Name())
		assert.Equal(t, kind.Name(), testkit.Pluck(t, path, "action")[i])
	}
}

func TestAPanicStillLeavesItsLineAndFreesTheResource(t *testing.T) {
	r, _, path := newRunner(t, func() { panic("a bug") })
	for range 2 {
		_, err := r.Run(request(Stop, "web", false))
		require.ErrorContains(t, err, "outcome is unknown")
	}
	assert.Equal(t, []string{"internal", "internal"}, testkit.Pluck(t, path, "metadata.error_code"))
}

func TestTheQueueIsBoundedAndObeysRulesThatChangeWhileItWaits(t *testing.T) {
	began, proceed := make(chan struct{}), make(chan struct{})
	r, rules, path := newRunner(t, func() {
		close(began) // a second change would panic here
		<-proceed
	})
	for range MaxInFlight {
		_, err := r.Run(request(Stop, "web", true))
		require.NoError(t, err)
	}
	_, err := r.Run(request(Stop, "web", true))
	require.Equal(t, problem.Busy, problem.From(err, problem.Internal).Code)

	<-began
	rules.Store(&config.Rules{})
	close(proceed)
	r.Drain(context.Background())
	codes := map[string]int{}
	for _, code := range testkit.Pluck(t, path, "metadata.error_code") {
		codes[code]++
	}
	assert.Equal(t, map[string]int{"busy": 1, "": 1, "not_allowed": MaxInFlight - 1}, codes)
}
