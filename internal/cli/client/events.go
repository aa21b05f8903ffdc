package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/step"
)

// silenceLimit is three of the controller's heartbeats.
const silenceLimit = 35 * time.Second

// ErrStreamEnded means that the controller, or the network, ended a stream.
var ErrStreamEnded = errors.New("the stream ended")

// Event is one Server-Sent Event. A stream's first is made here: its Name is Opened, and its ID the seq it starts after.
type Event struct {
	ID, Name string
	Data     []byte
}

// Opened names the event that says that a stream is open.
const Opened = "open"

// Events passes a stream's events to handle, until that fails or the stream ends.
func (c *Client) Events(ctx context.Context, r Request, handle func(Event) error) error {
	listening, heard, stop := step.WithSilenceLimit(ctx, silenceLimit)
	defer stop()
	response, err := c.Open(listening, r)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if err := handle(Event{Name: Opened, ID: response.Header.Get("X-Audit-After")}); err != nil {
		return err
	}
	lines := bufio.NewScanner(response.Body)
	lines.Buffer(nil, logfiles.MaxReadableLine)
	for event := (Event{}); lines.Scan(); heard() {
		switch field, value, _ := bytes.Cut(lines.Bytes(), []byte(": ")); string(field) {
		case "id":
			event.ID = string(value)
		case "event":
			event.Name = string(value)
		case "data":
			event.Data = bytes.Clone(value)
		case "":
			if event.Data != nil {
				if err := handle(event); err != nil {
					return err
				}
			}
			event = Event{}
		}
	}
	return cmp.Or(ctx.Err(), fmt.Errorf("%w: %w", ErrStreamEnded, cmp.Or(lines.Err(), io.EOF)))
}
