package deeds

import (
	"maps"
	"slices"
	"time"
)

// Reconcile takes a snapshot for the truth, and returns what must have happened to make it so.
// It passes over the containers in fresher, whose events may be later than the snapshot.
func (s *State) Reconcile(snapshot []Container, fresher map[string]bool, now time.Time) (inferred []Deed) {
	before := s.Containers
	s.Containers = map[string]*tracked{}
	tell := func(c Container, action string, at time.Time, verbs ...string) *Deed {
		if slices.ContainsFunc(s.Claims, func(claim *Claim) bool {
			return slices.Contains(verbs, claim.Verb) && (claim.covers(c.Identity, at) || action == Remove && claim.Target == c.ID)
		}) {
			return new(Deed)
		}
		inferred = append(inferred, Deed{Action: action, Service: c.Service, Container: c.Name, At: at, IsInferred: true})
		return &inferred[len(inferred)-1]
	}
	present := map[string]bool{}
	for _, c := range snapshot {
		present[c.ID] = true
	}
	gone := map[string]*tracked{}
	for id, c := range before {
		if fresher[id] {
			s.Containers[id] = c
		} else if !present[id] {
			gone[c.Slot] = c
		}
	}
	for _, c := range snapshot {
		was := before[c.ID]
		switch {
		case fresher[c.ID]:
			continue
		case c.State == "":
			if was != nil {
				s.Containers[c.ID] = was
			}
			continue
		case was == nil && gone[c.Slot] != nil:
			isOwn := slices.ContainsFunc(s.Claims, func(claim *Claim) bool { return claim.Verb == "remove" && claim.Target == gone[c.Slot].ID })
			if !isOwn {
				tell(c, Recreate, c.CreatedAt)
			}
			delete(gone, c.Slot)
			was = &tracked{Container: c, RecreatedAt: now}
		case was == nil:
			was = &tracked{Container: Container{State: Created}}
		}
		was.compare(c, now, tell)
		if c.Health != Unhealthy && c.Health != Healthy {
			c.Health = was.Health
		}
		was.Container, was.IsInspected = c, true
		s.Containers[c.ID] = was
	}
	for _, slot := range slices.Sorted(maps.Keys(gone)) {
		tell(gone[slot].Container, Remove, now, "remove")
	}
	return inferred
}

func (c *tracked) compare(now Container, at time.Time, tell func(Container, string, time.Time, ...string) *Deed) {
	hasStarted, restarts := now.StartedAt.After(c.StartedAt), now.Restarts-c.Restarts
	isFailure := now.OOMKilled || !slices.Contains([]int{0, signalBase + sigKill, signalBase + sigTerm}, now.ExitCode)
	switch {
	case !now.isLive() && (c.isLive() && !c.IsEndTold || hasStarted):
		end := tell(now, map[bool]string{true: Crash, false: Stop}[isFailure], now.FinishedAt, "stop", "restart", Trial)
		end.ExitCode, end.OOMKilled = &now.ExitCode, now.OOMKilled
		c.EndedItself = isFailure
	case !hasStarted, c.EndedItself && restarts == 1:
	case restarts > 0:
		tell(now, Crash, now.FinishedAt, Trial).Count = restarts
	case c.isLive():
		tell(now, Restart, now.StartedAt, "start", "restart")
	default:
		tell(now, Start, now.StartedAt, "start", "restart")
	}
	if now.State == Paused && c.State != Paused {
		tell(now, Pause, at)
	} else if now.State == Running && c.State == Paused && !hasStarted {
		tell(now, Unpause, at)
	}
	if now.Health == Unhealthy && c.Health != Unhealthy || now.Health == Healthy && c.Health == Unhealthy {
		tell(now, Health, at, Trial).Detail = now.Health
	}
}
