package deeds

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/moby/moby/api/types/events"
)

// Event is one of the engine's, about a container of the project.
type Event struct {
	Identity
	At     time.Time
	Action string
	// Argument follows the action's colon. For an exec it has the whole command, and so is never stored.
	Argument         string
	Signal, ExitCode int
	IsPodmans        bool
	// Facts is inspect's answer, if WantsFacts has asked for it and the container is still there.
	Facts *Container
}

const unknownCode = -1

// The words of older engines, and of Podman.
var synonyms = map[string]string{"died": "die", "remove": "destroy", "exec": "exec_start"}

// Parse reads an event of the given container.
func Parse(message events.Message, who Identity, isPodmans bool) Event {
	attributes := message.Actor.Attributes
	action, argument, _ := strings.Cut(string(message.Action), ": ")
	e := Event{Identity: who, At: time.Unix(0, message.TimeNano), Action: cmp.Or(synonyms[action], action), Argument: cmp.Or(argument, attributes["health_status"])}
	e.IsPodmans = isPodmans
	e.Signal, _ = strconv.Atoi(attributes["signal"]) // Podman does not say
	var err error
	if e.ExitCode, err = strconv.Atoi(cmp.Or(attributes["containerExitCode"], attributes["exitCode"])); err != nil {
		e.ExitCode = unknownCode
	}
	return e
}

// IsLifecycle reports whether the event changes the container's state.
func (e Event) IsLifecycle() bool {
	switch e.Action {
	case "create", "start", "die", "stop", "restart", "destroy", "pause", "unpause":
		return true
	}
	return false
}

// WantsFacts reports whether the event cannot be judged without an inspect.
func (s *State) WantsFacts(e Event) bool {
	c := s.Containers[e.ID]
	return e.Action != "destroy" && (c == nil || e.Action == "update" || e.Action == "start" && c.isLive() ||
		e.Action == "health_status" && e.Argument == "" || e.Action == "die" && (e.IsPodmans || c.IsCodeHidden))
}

// Probe knows a health check's command by its digest, as it may hold a password.
type Probe struct {
	Digest string
	Bytes  int
	// HasShell says that the daemon puts a shell and its options before it.
	HasShell bool
}

// ProbeOf takes a health check's Test.
func ProbeOf(test []string) Probe {
	if len(test) < 2 {
		return Probe{}
	}
	command := strings.TrimSpace(strings.Join(test[1:], " "))
	return Probe{Digest: digestOf(command), Bytes: len(command), HasShell: test[0] == "CMD-SHELL"}
}

// digestOf is too short to confirm a guess at a password, and long enough to tell commands apart.
func digestOf(command string) string { return fmt.Sprintf("%.3x", sha256.Sum256([]byte(command))) }

func (p Probe) is(command string) bool {
	command = strings.TrimSpace(command)
	shell := len(command) - p.Bytes
	const mostShellWords = 6
	return shell >= 0 && digestOf(command[shell:]) == p.Digest && (shell == 0 || p.HasShell && len(strings.Fields(command[:shell])) <= mostShellWords)
}

// programOf leaves out the arguments, which may hold a password.
func programOf(command string) string {
	const mostBytes = 64
	first, _, _ := strings.Cut(strings.Join(strings.Fields(command), " "), " ")
	if first, _, _ = strings.Cut(first, "="); first == "" {
		return ""
	}
	first = path.Base(first)
	return strings.ToValidUTF8(first[:min(len(first), mostBytes)], "")
}
