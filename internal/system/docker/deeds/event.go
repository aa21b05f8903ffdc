package deeds

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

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

// Probe knows a health check's command by a digest, as it may hold a password. That is too short to confirm a guess at one.
type Probe string

// ProbeOf takes a health check's Test, and the image's shell, if it has its own.
func ProbeOf(test, shell []string) Probe {
	if len(test) < 2 {
		return ""
	}
	if test[0] != "CMD-SHELL" {
		shell = nil
	} else if len(shell) == 0 {
		shell = []string{"/bin/sh", "-c"}
	}
	return digestOf(strings.Join(slices.Concat(shell, test[1:]), " "))
}

func digestOf(command string) Probe {
	return Probe(fmt.Sprintf("%.3x", sha256.Sum256([]byte(strings.TrimSpace(command)))))
}

// programOf leaves out the arguments, and whatever does not look like a program, as those may hold a password.
func programOf(command string) string {
	const mostBytes = 64
	first, _, _ := strings.Cut(command, " ")
	isOdd := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/._+-", r)
	}
	if name := path.Base(first); first != "" && len(name) <= mostBytes && !strings.ContainsFunc(first, isOdd) {
		return name
	}
	return ""
}
