package deeds

import (
	"slices"
	"time"
)

// Claim is one call of the controller's own. It takes only the events that such a call causes, and each only once,
// so that someone else's deed beside it still shows.
type Claim struct {
	// Target is a container's id; for a create, its name; or a service's name after a slash.
	Target, Verb string
	From, Until  time.Time
	// Grace is how long a stop waits before its second signal.
	Grace time.Duration
	// IsOpen says that the call has not ended, and IsAbandoned that nobody will see it end.
	IsOpen, IsAbandoned bool
	Taken               []string
}

// Trial is the verb of a new version that an update watches. Its crashes and its health are in the update's line.
const Trial = "trial"

var eventsOf = map[string][]string{
	"create":  {"create"},
	"start":   {"start"},
	"stop":    {"kill", "die", "stop"},
	"restart": {"kill", "die", "stop", "start", "restart"},
	"remove":  {"kill", "die", "stop", "destroy"},
	"copy":    {"archive-path", "extract-to-dir"},
}

const (
	// sendTime is how soon a call has its first event, if it has reached the daemon at all.
	sendTime   = 10 * time.Second
	mostClaims = 500
)

// Add notes a claim.
func (s *State) Add(claim *Claim) {
	s.Claims = append(s.Claims[max(len(s.Claims)-mostClaims+1, 0):], claim)
}

// Forget drops the claims that ended before a time up to which all events are in.
func (s *State) Forget(before time.Time) {
	s.Claims = slices.DeleteFunc(s.Claims, func(claim *Claim) bool { return claim.Until.Before(before) })
}

// Inherit ends the trials of a process that is gone. Its other calls may still go on in the daemon.
func (s *State) Inherit(now time.Time) {
	for _, claim := range s.Claims {
		switch {
		case claim.IsOpen && claim.Verb == Trial:
			claim.Until, claim.IsOpen = now, false
		case claim.IsOpen:
			claim.Abandon()
		}
	}
}

// Abandon is for a call whose answer will not come.
func (c *Claim) Abandon() {
	if c.Verb == "copy" || c.Verb == "create" || c.Verb == "start" {
		c.Until = c.From.Add(sendTime)
	}
	c.IsOpen, c.IsAbandoned = false, true
}

func (c *Claim) covers(who Identity, at time.Time) bool {
	return (c.Target == who.ID || c.Target == who.Name || c.Target == "/"+who.Service) && !at.Before(c.From) && !at.After(c.Until)
}

func (s *State) isClaimed(e Event) bool {
	for _, claim := range s.Claims {
		hasStarted, hasEnded := slices.Contains(claim.Taken, "start"), slices.Contains(claim.Taken, "die")
		switch {
		case !claim.covers(e.Identity, e.At), !slices.Contains(eventsOf[claim.Verb], e.Action):
		case claim.IsAbandoned && claim.Taken == nil && e.At.Sub(claim.From) > sendTime:
		case e.Action == "kill" && slices.Contains(claim.Taken, "kill") && e.At.Sub(claim.From) < claim.Grace:
		case hasStarted && e.Action != "restart":
		case e.Action == "kill" && hasEnded, e.Action != "kill" && slices.Contains(claim.Taken, e.Action):
		default:
			claim.Taken = append(claim.Taken, e.Action)
			return true
		}
	}
	return false
}

func (s *State) isOnTrial(e Event) bool {
	return slices.ContainsFunc(s.Claims, func(claim *Claim) bool { return claim.Verb == Trial && claim.covers(e.Identity, e.At) })
}
