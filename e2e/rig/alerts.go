package rig

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

// Alerts receives a controller's alerts.
type Alerts struct {
	t testing.TB
	// Env points a controller at it.
	Env    string
	bodies chan string
}

// NewAlerts starts a webhook on loopback.
func NewAlerts(t testing.TB) *Alerts {
	a := &Alerts{t: t, bodies: make(chan string, 100)}
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		a.bodies <- string(body)
	}))
	t.Cleanup(hook.Close)
	a.Env = "OPS_ALERT_URL=" + hook.URL
	return a
}

// Next waits for an alert, and returns its body.
func (a *Alerts) Next() string {
	a.t.Helper()
	Await(a.t, "an alert", func() bool { return a.Unread() > 0 })
	return <-a.bodies
}

// Unread counts those that have arrived, and that Next has not returned.
func (a *Alerts) Unread() int { return len(a.bodies) }
