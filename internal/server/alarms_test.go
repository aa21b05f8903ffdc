package server

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/operation/alert"
	"ops-controller/internal/testkit"
)

// arrivals stands in for the network, which a test with a fake clock cannot wait for.
type arrivals chan time.Time

func (a arrivals) RoundTrip(*http.Request) (*http.Response, error) {
	a <- time.Now()
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
}

func TestALogThatCannotBeWrittenIsAlertedEveryFifteenMinutesWhileThatLasts(t *testing.T) {
	defer func(network http.RoundTripper) { http.DefaultTransport = network }(http.DefaultTransport)
	synctest.Test(t, func(t *testing.T) {
		posts := make(arrivals, 100)
		http.DefaultTransport = posts
		sender := alert.New(&url.URL{Scheme: "http", Host: "127.0.0.1"}, false, slog.New(slog.DiscardHandler))
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go sender.Run(ctx)
		a := newAlarms(sender, func() string { return "host" }, new(redact.Scrubber))
		log, options := testkit.OpenLog(t, func(o *auditlog.Options) { o.OnFailure = a.writeFailed })

		began := time.Now()
		require.NoError(t, os.Remove(options.Path))
		require.NoError(t, os.Mkdir(options.Path, 0o700))
		require.Error(t, log.Record(record.Entry{Action: "stop"}))
		time.Sleep(31 * time.Minute)
		require.NoError(t, os.Remove(options.Path))
		time.Sleep(15 * time.Minute)

		var minutes []int
		for len(posts) > 0 {
			minutes = append(minutes, int((<-posts).Sub(began).Minutes()))
		}
		assert.Equal(t, []int{0, 15, 30}, minutes)
	})
}
