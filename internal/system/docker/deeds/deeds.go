// Package deeds turns the engine's events into what was done: one deed for the five events of a restart. It does no I/O.
//
// A deed is held for a moment, as the next event may make another of it: a stop becomes a restart, a recreate or a removal.
package deeds

import (
	"maps"
	"slices"
	"time"
)

// The values of Deed.Action, which are those of the lines.
const (
	Start    = "container_start"
	Stop     = "container_stop"
	Restart  = "container_restart"
	Recreate = "container_recreate"
	Remove   = "container_remove"
	Pause    = "container_pause"
	Unpause  = "container_unpause"
	Crash    = "container_crash"
	Exit     = "container_exit"
	Health   = "container_health"
	Exec     = "container_exec"
	Copy     = "container_copy"
	Gap      = "observer_gap"
)

// Deed is one thing that happened to a container.
type Deed struct {
	Action, Service, Container string
	At                         time.Time
	// ExitCode is nil if it is not known, or does not apply.
	ExitCode  *int `json:",omitempty"`
	OOMKilled bool `json:",omitempty"`
	// Detail is the program of an Exec, the direction of a Copy, the state of a Health, or the cause of a Stop.
	Detail string `json:",omitempty"`
	// Count is how often, if more than once.
	Count      int  `json:",omitempty"`
	IsInferred bool `json:",omitempty"`
}

// The values of Container.State.
const (
	Created = "created"
	Running = "running"
	Paused  = "paused"
	Exited  = "exited"
)

// The Details of a Health.
const (
	Healthy   = "healthy"
	Unhealthy = "unhealthy"
)

// Identity says whose a container is. Its successors have the same Slot.
type Identity struct{ ID, Name, Service, Slot string }

// Container is what inspect says.
type Container struct {
	Identity
	State, Health                   string
	Probe                           Probe
	Policy                          string
	MaxRestarts, Restarts, ExitCode int
	OOMKilled                       bool
	// IsCodeHidden and IsSignalHidden say that a label takes the place of that attribute in its events.
	IsCodeHidden, IsSignalHidden     bool
	CreatedAt, StartedAt, FinishedAt time.Time
}

func (c *Container) isLive() bool { return c.State == Running || c.State == Paused }

// tracked is a container as its events have left it.
type tracked struct {
	Container
	IsInspected bool
	// KilledAt and Signal are those of the last kill, and AskedAt is the first of a stop.
	KilledAt, AskedAt, OOMAt time.Time
	Signal                   int
	IsKillOwn                bool
	// EndedItself says that the restart policy may start it again.
	EndedItself bool
	// IsEndTold says that its die is still to come, but the deed is known.
	IsEndTold bool
	// IsRestarting says that Podman has announced a restart.
	IsRestarting bool
	// RecreatedAt is when it took another's place. A first start soon after is part of that.
	RecreatedAt time.Time
	// IsOwn says that the controller has made it.
	IsOwn    bool
	Cleanups int
}

// held is a deed that may still become another.
type held struct {
	Deed
	ID, Slot string
	Until    time.Time
	// IsThaw marks an unpause that a kill has caused.
	IsThaw bool `json:",omitempty"`
}

// State is all that is known. It is stored as JSON.
type State struct {
	Containers map[string]*tracked
	Held       []*held
	Claims     []*Claim
}

const (
	// holdTime is the longest pause between the events of one deed, but for a start, which can take startTime.
	holdTime  = 1200 * time.Millisecond
	startTime = 30 * time.Second
	// recreateTime is how long Compose may take from a create to the old container's removal.
	recreateTime = 10 * time.Minute
)

func (s *State) hold(c *tracked, action string, at time.Time) *held {
	h := &held{Deed: Deed{Action: action, Service: c.Service, Container: c.Name, At: at}, ID: c.ID, Slot: c.Slot, Until: at.Add(holdTime)}
	s.Held = append(s.Held, h)
	return h
}

func isLifecycle(action string) bool { return action != Health && action != Exec && action != Copy }

// last returns the latest change of a container's state, if that is still held, and is one of actions.
func (s *State) last(id string, actions ...string) *held {
	for _, h := range slices.Backward(s.Held) {
		if h.ID == id && isLifecycle(h.Action) {
			if slices.Contains(actions, h.Action) {
				return h
			}
			return nil
		}
	}
	return nil
}

func (s *State) drop(h *held) {
	s.Held = slices.DeleteFunc(s.Held, func(other *held) bool { return other == h })
}

// sibling returns another container in the same slot, as there is during a recreate.
func (s *State) sibling(c *tracked) *tracked {
	for _, id := range slices.Sorted(maps.Keys(s.Containers)) {
		if other := s.Containers[id]; other != c && other.Slot == c.Slot {
			return other
		}
	}
	return nil
}

// Release returns the deeds that can no longer become others, in their order for each slot.
func (s *State) Release(now time.Time) []Deed {
	return s.release(now, func(*held) bool { return true })
}

func (s *State) release(now time.Time, mayGo func(*held) bool) (told []Deed) {
	isWaiting := map[string]bool{}
	s.Held = slices.DeleteFunc(s.Held, func(h *held) bool {
		if isWaiting[h.Slot] = isWaiting[h.Slot] || now.Before(h.Until) || !mayGo(h) || s.awaitsSuccessor(h, now); !isWaiting[h.Slot] {
			told = append(told, h.Deed)
		}
		return !isWaiting[h.Slot]
	})
	return told
}

// awaitsSuccessor holds for a stop beside a container that was just made for the same slot.
func (s *State) awaitsSuccessor(h *held, now time.Time) bool {
	c := s.Containers[h.ID]
	if h.Action != Stop || c == nil {
		return false
	}
	next := s.sibling(c)
	return next != nil && !next.IsOwn && h.At.Sub(next.CreatedAt) < startTime && now.Before(h.Until.Add(startTime))
}

// DueStops lists the containers whose stop is about to be released. If one runs again, its events are on their way: call Postpone.
func (s *State) DueStops(now time.Time) (ids []string) {
	for _, h := range s.Held {
		if c := s.Containers[h.ID]; h.Action == Stop && !now.Before(h.Until) && c != nil && !c.isLive() && now.Before(c.FinishedAt.Add(startTime)) {
			ids = append(ids, h.ID)
		}
	}
	return ids
}

// Postpone holds a container's stop once more.
func (s *State) Postpone(id string, now time.Time) {
	if h := s.last(id, Stop); h != nil {
		h.Until = now.Add(holdTime)
	}
}

// ExplainStops gives the stops that are held a Detail.
func (s *State) ExplainStops(cause string) {
	for _, h := range s.Held {
		if h.Action == Stop {
			h.Detail = cause
		}
	}
}

// IsComplete reports false for a state that was read from a damaged file.
func (s *State) IsComplete() bool {
	return !slices.Contains(slices.Collect(maps.Values(s.Containers)), nil) && !slices.Contains(s.Held, nil) && !slices.Contains(s.Claims, nil)
}
