package deeds

import (
	"slices"
	"time"
)

const (
	sigInt, sigQuit, sigKill, sigTerm = 2, 3, 9, 15
	signalBase                        = 128
	// killTime is how long after a signal an end may still be its doing, and oomTime the same for the kernel's killer.
	killTime, oomTime = 10 * time.Second, 2 * time.Second
	// backOffTime is above the longest that a restart policy waits.
	backOffTime = 70 * time.Second
	// thawTime is how long after a kill the unpause can come by which the engine lets it take effect.
	thawTime = 500 * time.Millisecond
	// cleanupTime is how far apart a busy Podman's two cleanups can be.
	cleanupTime = 3 * time.Second
)

// Feed takes in the next event, and returns the deeds that were over before it.
func (s *State) Feed(e Event) []Deed {
	// Only time tells whether a start belongs to the stop before it, and a start takes a while.
	told := s.release(e.At, func(h *held) bool {
		return h.Action != Stop || e.At.Sub(h.Until) > startTime || h.Slot == e.Slot && e.IsLifecycle() && e.Action != "start" && e.Action != "restart"
	})
	c, isOwn := s.track(e), s.isClaimed(e)
	switch e.Action {
	case "create":
		s.created(c, e, isOwn)
	case "start":
		s.started(c, e, isOwn)
	case "restart":
		s.restarted(c, e, isOwn)
	case "kill":
		s.killed(c, e, isOwn)
	case "oom":
		c.OOMAt = e.At
		if h := s.last(c.ID, Crash); h != nil { // it can come second
			h.OOMKilled = true
		}
	case "die":
		s.died(c, e, isOwn)
	case "stop":
		s.stopped(c, e, isOwn)
	case "cleanup":
		s.cleanedUp(c, e, isOwn)
	case "destroy":
		s.destroyed(c, e, isOwn)
	case "rename":
		s.extend(c, e.At)
	case "pause":
		c.State = Paused
		s.hold(c, Pause, e.At)
	case "unpause":
		s.unpaused(c, e)
	default:
		s.touched(c, e, isOwn)
	}
	return told
}

func (s *State) track(e Event) *tracked {
	c := s.Containers[e.ID]
	if c == nil {
		if c = new(tracked); s.Containers == nil {
			s.Containers = map[string]*tracked{}
		}
		s.Containers[e.ID] = c
	}
	if c.Identity = e.Identity; e.Facts != nil {
		c.learn(e.Facts)
	}
	return c
}

// learn takes the settings alone, since the state may be later than the event.
func (c *tracked) learn(facts *Container) {
	c.Probe, c.Policy, c.MaxRestarts, c.IsInspected = facts.Probe, facts.Policy, facts.MaxRestarts, true
	c.IsCodeHidden, c.IsSignalHidden = facts.IsCodeHidden, facts.IsSignalHidden
}

func (s *State) extend(c *tracked, at time.Time) {
	if h := s.last(c.ID, Stop); h != nil {
		h.Until = at.Add(holdTime)
	}
}

func (s *State) created(c *tracked, e Event, isOwn bool) {
	c.State, c.CreatedAt, c.IsOwn = Created, e.At, isOwn
	if old := s.sibling(c); old != nil {
		s.extend(old, e.At)
	}
}

func (s *State) started(c *tracked, e Event, isOwn bool) {
	isFirst, hasMissedEnd, isPolicys, isAnnounced := c.State == Created, c.isLive(), c.restartsItself(e.At), c.IsRestarting
	c.State, c.StartedAt, c.EndedItself, c.IsEndTold, c.IsRestarting = Running, e.At, false, false, false
	c.KilledAt, c.AskedAt, c.OOMAt = time.Time{}, time.Time{}, time.Time{}
	if c.Restarts++; isOwn || !isPolicys {
		c.Restarts = 0
	}
	switch {
	case isOwn, isPolicys, isFirst && e.At.Sub(c.RecreatedAt) < startTime:
	case isAnnounced:
		s.hold(c, Restart, e.At)
	case hasMissedEnd && e.Facts != nil && e.Facts.Restarts > 0:
		c.Restarts, s.hold(c, Crash, e.At).IsInferred = e.Facts.Restarts, true
	default:
		s.extend(c, e.At)
		s.hold(c, Start, e.At)
	}
}

func (c *tracked) restartsItself(at time.Time) bool {
	isWanted := c.Policy == "always" || c.Policy == "unless-stopped" || c.Policy == "on-failure" && c.ExitCode != 0 && (c.MaxRestarts == 0 || c.Restarts < c.MaxRestarts)
	return c.EndedItself && isWanted && at.Sub(c.FinishedAt) < backOffTime
}

// restarted is Docker's last event of a restart, and Podman's first, also of one by the policy.
func (s *State) restarted(c *tracked, e Event, isOwn bool) {
	if e.IsPodmans {
		c.IsRestarting, c.IsEndTold = !isOwn, c.isLive()
		return
	}
	start := s.last(c.ID, Start)
	if isOwn {
		return
	}
	s.drop(start)
	if stop := s.last(c.ID, Stop); stop != nil && start != nil {
		stop.Action, stop.ExitCode = Restart, nil
	} else {
		s.hold(c, Restart, e.At)
	}
}

func (s *State) killed(c *tracked, e Event, isOwn bool) {
	if c.IsSignalHidden {
		e.Signal = 0
	}
	// The SIGKILL that ends a grace belongs to the signal before it.
	if e.Signal != sigKill || c.AskedAt.IsZero() || !asksToEnd(c.Signal) || c.IsKillOwn != isOwn {
		c.AskedAt = e.At
	}
	c.KilledAt, c.Signal, c.IsKillOwn = e.At, e.Signal, isOwn
}

// unpaused keeps the thaw of a kill back, which is a deed of its own only if the container lives on.
func (s *State) unpaused(c *tracked, e Event) {
	isThaw := e.At.Sub(c.KilledAt) <= thawTime
	if c.State = Running; isThaw && c.IsKillOwn {
		return
	}
	h := s.hold(c, Unpause, e.At)
	if h.IsThaw = isThaw; isThaw && asksToEnd(c.Signal) {
		h.Until = h.Until.Add(killTime)
	}
}

func (s *State) dropThaw(c *tracked) {
	s.Held = slices.DeleteFunc(s.Held, func(h *held) bool { return h.ID == c.ID && h.IsThaw })
}

// asksToEnd takes a signal that is not known for one that does.
func asksToEnd(signal int) bool {
	return slices.Contains([]int{0, sigInt, sigQuit, sigKill, sigTerm}, signal)
}

// wasMeant reports whether the last signal explains an exit code. After a SIGHUP, a crash is still a crash.
func (c *tracked) wasMeant(at time.Time) bool {
	if c.KilledAt.IsZero() || at.Sub(c.KilledAt) > killTime {
		return false
	}
	isAtOnce := at.Sub(c.KilledAt) < time.Second
	return c.ExitCode == signalBase+c.Signal || c.Signal == sigKill || asksToEnd(c.Signal) && (c.ExitCode <= 0 || isAtOnce || c.Signal == 0 && c.ExitCode > signalBase)
}

func (s *State) died(c *tracked, e Event, isOwn bool) {
	s.dropThaw(c)
	isTold, hasRun := c.IsEndTold, c.State != Created
	c.State, c.FinishedAt, c.ExitCode, c.IsEndTold, c.Cleanups = Exited, e.At, e.ExitCode, false, 0
	isCurrent := e.Facts != nil && !e.Facts.isLive()
	if c.IsCodeHidden && !e.IsPodmans { // which also has the code under another name
		if c.ExitCode = unknownCode; isCurrent {
			c.ExitCode = e.Facts.ExitCode
		}
	}
	isOOM := c.ExitCode != 0 && e.At.Sub(c.OOMAt) < oomTime || e.IsPodmans && isCurrent && e.Facts.OOMKilled
	isMeant := !isOOM && c.wasMeant(e.At)
	c.EndedItself = !isTold && !isMeant && !isOwn
	var h *held
	switch {
	case isTold:
		h = s.last(c.ID, Stop)
		s.extend(c, e.At)
	case !hasRun, isOwn && !isMeant, isMeant && c.IsKillOwn, !isMeant && s.isOnTrial(e):
	case isMeant:
		h = s.hold(c, Stop, c.AskedAt)
		h.Until = e.At.Add(holdTime)
	case c.ExitCode == 0:
		h = s.hold(c, Exit, e.At)
	default:
		h = s.hold(c, Crash, e.At)
		h.OOMKilled = isOOM
	}
	if h != nil && c.ExitCode != unknownCode {
		h.ExitCode = new(c.ExitCode)
	}
}

// stopped comes after the die on older engines, before it on newer ones, and alone while the restart policy waits.
func (s *State) stopped(c *tracked, e Event, isOwn bool) {
	s.dropThaw(c)
	c.EndedItself, c.IsEndTold = false, c.isLive()
	end := s.last(c.ID, Stop, Crash, Exit)
	if isAsked := e.IsPodmans || !c.KilledAt.IsZero(); end != nil && (c.isLive() || !isAsked || end.OOMKilled) { // an end of its own
		end = nil
	}
	switch {
	case c.IsRestarting:
	case isOwn && end != nil && end.Action != Stop:
		s.drop(end)
	case isOwn:
	case end != nil:
		end.Action, end.Until = Stop, e.At.Add(holdTime)
	default:
		s.hold(c, Stop, e.At)
	}
}

// cleanedUp is for Podman, which drops some stop events. But it cleans up twice after a stop, and once after any other end.
func (s *State) cleanedUp(c *tracked, e Event, isOwn bool) {
	c.Cleanups++
	switch end := s.last(c.ID, Crash, Exit); {
	case end == nil:
	case c.Cleanups == 1:
		end.Until = e.At.Add(cleanupTime)
	case c.Cleanups == 2:
		s.stopped(c, e, isOwn)
	}
}

func (s *State) destroyed(c *tracked, e Event, isOwn bool) {
	next := s.sibling(c)
	delete(s.Containers, c.ID)
	if isOwn {
		return
	}
	at := e.At
	if end := s.last(c.ID, Stop, Crash, Exit); end != nil && (end.Action == Stop || e.IsPodmans) {
		at = end.At
		s.drop(end)
	}
	if next == nil || next.IsOwn || !next.CreatedAt.After(c.CreatedAt) || e.At.Sub(next.CreatedAt) > recreateTime {
		s.hold(c, Remove, at)
		return
	}
	s.drop(s.last(next.ID, Start))
	next.RecreatedAt = e.At
	s.hold(next, Recreate, at).Container = withoutID(next.Name, c.ID)
}

// withoutID undoes the name that Compose gives the new container at first.
func withoutID(name, oldID string) string {
	const shortID = 12
	if len(name) > shortID && len(oldID) >= shortID && name[:shortID+1] == oldID[:shortID]+"_" {
		return name[shortID+1:]
	}
	return name
}

// touched is for what leaves a container's state as it is.
func (s *State) touched(c *tracked, e Event, isOwn bool) {
	switch e.Action {
	case "health_status":
		health := e.Argument
		if health == "" && e.Facts != nil {
			health = e.Facts.Health
		}
		if isChange := health == Unhealthy && c.Health != Unhealthy || health == Healthy && c.Health == Unhealthy; isChange && !s.isOnTrial(e) {
			c.Health, s.hold(c, Health, e.At).Detail = health, health
		}
	case "exec_start":
		if c.IsInspected && digestOf(e.Argument) != c.Probe {
			s.hold(c, Exec, e.At).Detail = programOf(e.Argument)
		}
	case "archive-path", "extract-to-dir":
		// Compose copies secrets into a container that it has just made.
		if isSetUp := c.State == Created && e.Action == "extract-to-dir" && e.At.Sub(c.CreatedAt) < recreateTime; !isOwn && !isSetUp {
			s.hold(c, Copy, e.At).Detail = map[string]string{"archive-path": "out of", "extract-to-dir": "into"}[e.Action]
		}
	}
}
