// Package alert posts failed operations to a webhook, in a form that Slack and Discord both accept.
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
	"strings"
	"time"

	"ops-controller/internal/base/safetext"
	"ops-controller/internal/operation"
)

const (
	maxQueued   = 100
	maxAttempts = 5
	// Discord refuses a message of more than 2,000 characters.
	maxMessageBytes = 1900
	longestPause    = time.Minute
	farewell        = time.Second
)

// Sender posts alerts one at a time, away from the path of actions.
type Sender struct {
	url        string
	logger     *slog.Logger
	client     *http.Client
	queue      chan operation.Operation
	firstPause time.Duration
}

// New returns a sender, which Run sets to work.
func New(target *url.URL, logger *slog.Logger) *Sender {
	return &Sender{
		url: target.String(), logger: logger, queue: make(chan operation.Operation, maxQueued), firstPause: time.Second,
		// A redirect would turn the POST into a GET, whose 200 is no delivery.
		client: &http.Client{Timeout: 10 * time.Second, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
	}
}

// Notify queues an alert. It never waits.
func (s *Sender) Notify(op operation.Operation) {
	select {
	case s.queue <- op:
	default:
		s.logger.Warn("an alert was dropped, as too many wait for OPS_ALERT_URL", "operation_id", op.ID)
	}
}

// Run sends alerts until ctx ends, and for a moment longer, since shutting down can fail operations too.
func (s *Sender) Run(ctx context.Context) {
	sending, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(farewell, stop) })()
	for ctx.Err() == nil || len(s.queue) > 0 {
		select {
		case op := <-s.queue:
			if err := s.deliver(sending, op); err != nil {
				s.logger.Warn("cannot deliver an alert to OPS_ALERT_URL", "operation_id", op.ID, "error", err)
			}
		case <-ctx.Done():
		}
	}
}

type message struct {
	Text      string              `json:"text"`
	Content   string              `json:"content"`
	Operation operation.Operation `json:"operation"`
	// Discord mentions nobody when this list is empty.
	AllowedMentions struct {
		Parse []string `json:"parse"`
	} `json:"allowed_mentions"`
}

// A zero-width space breaks each form that either service turns into a mention or a disguised link.
var inert = strings.NewReplacer("@", "@\u200b", "<", "<\u200b", "](", "]\u200b(")

var slackEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func newMessage(op operation.Operation) message {
	text := safetext.OneLine(fmt.Sprintf("%s %s failed in %s: %s", op.Type, op.Resource, op.Project, op.Error))
	text = safetext.Cut(inert.Replace(safetext.Terminal(text)), maxMessageBytes) + " (operation " + op.ID + ")"
	m := message{Text: slackEscapes.Replace(text), Content: text, Operation: op}
	m.AllowedMentions.Parse = []string{}
	return m
}

func (s *Sender) deliver(ctx context.Context, op operation.Operation) error {
	body, err := json.Marshal(newMessage(op))
	if err != nil {
		return err
	}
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
	request.Header.Set("Content-Type", "application/json")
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
