package alert

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/operation"
)

func TestRetriesAreBoundedAndOnlyForWhatMayPass(t *testing.T) {
	const hangUp = 0
	for status, want := range map[int]int32{503: 5, 429: 5, hangUp: 5, 404: 1, 302: 1} {
		var attempts atomic.Int32
		hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if attempts.Add(1); status == hangUp {
				panic(http.ErrAbortHandler)
			}
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(status)
		}))
		t.Cleanup(hook.Close)
		target, err := url.Parse(hook.URL)
		require.NoError(t, err)
		sender := New(target, false, slog.New(slog.DiscardHandler))
		sender.firstPause = time.Millisecond
		assert.Error(t, sender.deliver(t.Context(), []byte("{}")))
		assert.Equal(t, want, attempts.Load(), status)
	}
}

func TestAMessageFitsDiscordAndDisguisesNoLink(t *testing.T) {
	m := newMessage(operation.Operation{ID: "1", Resource: "<@123> [bank](https://evil.example)", Error: strings.Repeat("@", 5000)})
	assert.LessOrEqual(t, len(m.Content), 2000)
	assert.NotRegexp(t, `<@|\]\(|@@`, m.Content+m.Text)
}

func TestAlertsWaitOnlyUpToABoundInBytes(t *testing.T) {
	sender := New(new(url.URL), false, slog.New(slog.DiscardHandler))
	for range maxQueued {
		sender.Notify(operation.Operation{ErrorDetail: strings.Repeat("x", 1<<20)})
	}
	assert.Len(t, sender.queue, 3)
	assert.LessOrEqual(t, sender.queuedBytes.Load(), int64(maxQueuedBytes))
}

func TestAHundredAlertsWait(t *testing.T) {
	sender := New(new(url.URL), false, slog.New(slog.DiscardHandler))
	for range 150 {
		sender.Notify(operation.Operation{})
	}
	assert.Len(t, sender.queue, 100)
}
