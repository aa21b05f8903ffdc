package docker

import (
	"net/http"
	"strconv"
	"time"

	"ops-controller/internal/base/lazy"
	"ops-controller/internal/system/docker/deeds"
)

// Claimer is told of each call that causes events, before it is sent. end says whether the daemon has answered.
type Claimer func(target, verb string, grace, limit time.Duration) (end func(isAnswered bool))

// ClaimWith must be called before the engine is used.
func (e *Engine) ClaimWith(claimer Claimer) { e.claimer = claimer }

var containerRoute = lazy.Regexp(`/containers/([^/]+)(?:/(start|stop|restart|archive))?$`)

// noteRequest sees every request, so that none can cause events without its claim.
func (e *Engine) noteRequest(request *http.Request) error {
	x := exchangeOf(request.Context())
	x.isChange, x.stranger = request.Method != http.MethodGet && request.Method != http.MethodHead, nil
	route := containerRoute().FindStringSubmatch(request.URL.Path)
	if e.claimer == nil || route == nil {
		return nil
	}
	target, verb := route[1], route[2]
	switch {
	case verb == "archive":
		verb = "copy"
	case request.Method == http.MethodDelete:
		verb = "remove"
	case target == "create":
		target, verb = request.URL.Query().Get("name"), "create"
	case verb == "":
		return nil
	}
	grace, _ := strconv.Atoi(request.URL.Query().Get("t")) // most have none
	if grace < 0 {
		grace = int(time.Hour.Seconds())
	}
	x.endClaim = e.claimer(target, verb, time.Duration(grace)*time.Second, time.Duration(grace)*time.Second+callTimeout)
	return nil
}

// claimTrial keeps what a new version does by itself out of the observed lines, until end is called.
func (e *Engine) claimTrial(target string) (end func()) {
	if e.claimer == nil {
		return func() {}
	}
	endClaim := e.claimer(target, deeds.Trial, 0, 24*time.Hour)
	return func() { endClaim(true) }
}
