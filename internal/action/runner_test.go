package action

import (
	"context"
	"log/slog"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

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
	for range 256 {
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
	assert.Equal(t, map[string]int{"busy": 1, "": 1, "not_allowed": 255}, codes)
}

func TestThirtyTwoMoreAreAdmittedIfTheyNeedNotWait(t *testing.T) {
	proceed := make(chan struct{})
	r, rules, _ := newRunner(t, func() { <-proceed })
	defer r.Drain(context.Background())
	defer close(proceed)
	for i := range 40 {
		rules.Load().Allow.Services[strconv.Itoa(i)] = allowlist.ServiceActions
	}
	admitted := 0
	for i := range 256 + 40 {
		service := "web"
		if i >= 256 {
			service = strconv.Itoa(i - 256)
		}
		if _, err := r.Run(request(Stop, service, true)); err == nil {
			admitted++
		}
	}
	assert.Equal(t, 256+32, admitted)
}

// asked is a backend that keeps what it was last asked for.
type asked struct {
	scripted
	showLogs bool
	settle   time.Duration
}

func (a *asked) Change(_ context.Context, change docker.Change) (docker.Outcome, error) {
	a.showLogs = change.ShowLogs
	return docker.Outcome{}, nil
}

func (a *asked) Update(_ context.Context, update docker.Update) (docker.Outcome, error) {
	a.showLogs, a.settle = update.ShowLogs, update.Rules(update.Service).Settle
	return docker.Outcome{}, nil
}

func TestAChangeNeedsConfirmingAndShowsLogsOnlyWhereThoseAreAllowed(t *testing.T) {
	r, rules, _ := newRunner(t, nil)
	backend := new(asked)
	r.Backend = backend
	for _, kind := range []*Kind{Start, Stop, Restart, Update, Rollback} {
		rules.Store(&config.Rules{Allow: allowlist.List{Services: map[string][]string{"open": {kind.Name(), "logs"}, "closed": {kind.Name()}}}})
		for _, service := range []string{"open", "closed"} {
			_, err := r.Run(request(kind, service, false))
			require.NoError(t, err)
			assert.Equal(t, service == "open", backend.showLogs, kind.Name())
		}
		unconfirmed := request(kind, "open", false)
		unconfirmed.Confirm = false
		_, err := r.Run(unconfirmed)
		assert.Equal(t, problem.Unconfirmed, problem.From(err, problem.Internal).Code, kind.Name())
	}
	assert.Equal(t, 10*time.Second, backend.settle, "by default")
}
