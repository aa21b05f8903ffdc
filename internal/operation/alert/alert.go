// Package alert posts failed operations, and trouble with the audit log, to a webhook, as JSON that Slack, Discord and Gotify accept, or as text for ntfy.
package alert

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/operation"
)

const (
	maxQueued      = 100
	maxQueuedBytes = 4 << 20
	maxAttempts    = 5
	longestPause   = time.Minute
	farewell       = time.Second
)

// Sender posts alerts one at a time, away from the path of actions.
type Sender struct {
	url         string
	asText      bool
	logger      *slog.Logger
	client      *http.Client
	queue       chan queued
	queuedBytes atomic.Int64
	firstPause  time.Duration
}

type queued struct {
	body    []byte
	subject slog.Attr
}

// New returns a sender, which Run sets to work.
func New(target *url.URL, asText bool, logger *slog.Logger) *Sender {
	return &Sender{
		url: target.String(), asText: asText, logger: logger, queue: make(chan queued, maxQueued), firstPause: time.Second,
		// A redirect would turn the POST into a GET, whose 200 is no delivery.
		client: &http.Client{Timeout: 10 * time.Second, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
	}
}

// Notify queues the alert of a failed operation. It never waits.
func (s *Sender) Notify(op operation.Operation) { s.enqueue(newMessage(op)) }

// NotifyCrash is Notify for the line of a container that has crashed.
func (s *Sender) NotifyCrash(line record.Entry) { s.enqueue(crashMessage(line)) }

// NotifyAudit is Notify for the audit log.
func (s *Sender) NotifyAudit(about Audit, text string) {
	m := messageOf(text, "")
	m.Audit, m.Title = &about, product+": audit log"
	s.enqueue(m)
}

func (s *Sender) enqueue(m message) {
	body, _ := json.Marshal(m) // an operation's raw parts are valid JSON
	if s.asText {
		body = []byte(m.Message)
	}
	if s.queuedBytes.Add(int64(len(body))) <= maxQueuedBytes {
		select {
		case s.queue <- queued{body: body, subject: m.subject()}:
			return
		default:
		}
	}
	s.queuedBytes.Add(-int64(len(body)))
	s.logger.Warn("an alert was dropped, as too many wait for OPS_ALERT_URL", m.subject())
}

// Run sends alerts until ctx ends, and for a moment longer, since shutting down can fail operations too.
func (s *Sender) Run(ctx context.Context) {
	sending, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(farewell, stop) })()
	for ctx.Err() == nil || len(s.queue) > 0 {
		select {
		case m := <-s.queue:
			if err := s.deliver(sending, m.body); err != nil {
				s.logger.Warn("cannot deliver an alert to OPS_ALERT_URL", m.subject, "error", err)
			}
			s.queuedBytes.Add(-int64(len(m.body)))
		case <-ctx.Done():
		}
	}
}

func (s *Sender) deliver(ctx context.Context, body []byte) error {
	for attempt, pause := 1, s.firstPause; ; attempt, pause = attempt+1, 2*pause {
		retry, asked, err := s.post(ctx, body)
		if !retry || attempt == maxAttempts {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(min(max(pause, asked), longestPause)):
		}
	}
}

// post reports whether another try could succeed, and the pause that the server asks for.
func (s *Sender) post(ctx context.Context, body []byte) (retry bool, pause time.Duration, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.url, bytes.NewReader(body))
	if err != nil {
		return false, 0, errors.Unwrap(err)
	}
	if request.Header.Set("Content-Type", "application/json"); s.asText {
		request.Header.Set("Content-Type", "text/plain; charset=utf-8")
		request.Header.Set("Title", product)
	}
	response, err := s.client.Do(request)
	if err != nil {
		return true, 0, errors.Unwrap(err) // the outer error has the URL, which is the secret
	}
	defer response.Body.Close()
	if response.StatusCode < http.StatusMultipleChoices {
		return false, 0, nil
	}
	seconds, _ := strconv.ParseFloat(response.Header.Get("Retry-After"), 64)
	retry = response.StatusCode == http.StatusTooManyRequests || response.StatusCode >= http.StatusInternalServerError
	return retry, time.Duration(seconds * float64(time.Second)), fmt.Errorf("it answered %s", response.Status)
}
