package deeds

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/moby/moby/api/types/events"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func recorded(t *testing.T, system string) map[string][]Event {
	text, err := os.ReadFile("testdata/" + system + ".txt")
	require.NoError(t, err)
	sequences := map[string][]Event{}
	for _, section := range strings.Split(string(text), "\n# ")[1:] {
		lines := strings.Split(strings.TrimSpace(section), "\n")
		for _, line := range lines[1:] {
			parts := strings.Split(line, "\t")
			millis, _ := strconv.Atoi(parts[0])
			message := events.Message{Action: events.Action(parts[2]), TimeNano: epoch.Add(time.Duration(millis) * time.Millisecond).UnixNano()}
			require.NoError(t, json.Unmarshal([]byte(parts[3]), &message.Actor.Attributes))
			sequences[lines[0]] = append(sequences[lines[0]], Parse(message, Identity{parts[1], message.Actor.Attributes["name"], "web", "web 1"}, system == "podman"))
		}
	}
	return sequences
}

// play feeds a sequence to a state that knows each container which it does not create. The state is stored and read again at each step.
func play(t *testing.T, sequence []Event, settings Container, claims ...*Claim) string {
	state := &State{Claims: claims}
	for _, e := range sequence {
		if !slices.ContainsFunc(sequence, func(other Event) bool { return other.ID == e.ID && other.Action == "create" }) {
			known := settings
			known.Identity = e.Identity
			state.Reconcile([]Container{known}, nil, epoch)
			break
		}
	}
	var told []Deed
	for _, e := range sequence {
		if state.WantsFacts(e) {
			e.Facts = &settings
		}
		told = append(told, state.Feed(e)...)
		stored, err := json.Marshal(state)
		require.NoError(t, err)
		assert.NotContains(t, string(stored), "hunter2")
		state = new(State)
		require.NoError(t, json.Unmarshal(stored, state))
	}
	return inWords(append(told, state.Release(epoch.Add(time.Hour))...))
}

func inWords(told []Deed) string {
	var words []string
	for _, d := range told {
		word := strings.TrimSpace(strings.TrimPrefix(d.Action, "container_") + " " + d.Detail)
		if d.Action == Crash && d.ExitCode != nil {
			word += fmt.Sprint(" ", *d.ExitCode)
		}
		if d.OOMKilled {
			word += " oom"
		}
		words = append(words, word)
	}
	return strings.Join(words, ", ")
}

func TestEachRecordedSequenceGivesItsDeed(t *testing.T) {
	common := map[string]string{
		"up": "start", "restart": "restart", "stop": "stop", "start": "start", "hup": "", "exec": "exec sh", "copy": "copy out of", "pause": "pause", "unpause": "unpause",
		"stop while paused": "stop", "kill": "stop", "recreate": "recreate", "rm -f": "remove", "stop that is ignored": "stop", "down": "remove",
		"crash": "start, crash 3", "out of memory": "start, crash 137 oom", "a child out of memory": "exec sh",
		"loop": "start" + strings.Repeat(", crash 3", 6) + ", stop", "health": "exec sh, health unhealthy, exec busybox, health healthy",
	}
	podmans := map[string]string{
		"exec": "exec", "a child out of memory": "exec", "out of memory": "start, crash 137", "health": "exec, health unhealthy, exec, health healthy",
		"loop": "start" + strings.Repeat(", crash 3", 9) + ", stop",
	}
	for _, system := range []string{"docker", "compose1", "podman"} {
		for name, sequence := range recorded(t, system) {
			settings := Container{Probe: ProbeOf([]string{"CMD-SHELL", "test ! -e /tmp/ill"}, nil)}
			settings.State = map[bool]string{false: Running, true: Exited}[name == "start"]
			if name == "loop" {
				settings.Policy = "always"
			}
			want, isKnown := common[name]
			require.True(t, isKnown, name)
			if own, differs := podmans[name]; differs && system == "podman" {
				want = own
			}
			assert.Equal(t, want, play(t, sequence, settings), "%s on %s", name, system)
		}
	}
}

// made builds a sequence from words such as kill:15 and die:0, 50 ms apart. A number is a pause in seconds.
func made(text string) (sequence []Event) {
	at := epoch
	for word := range strings.FieldsSeq(text) {
		action, value, _ := strings.Cut(word, ":")
		number, _ := strconv.Atoi(value)
		if seconds, err := strconv.Atoi(word); err == nil {
			at = at.Add(time.Duration(seconds) * time.Second)
			continue
		}
		at = at.Add(50 * time.Millisecond)
		sequence = append(sequence, Event{Identity: Identity{"id", "name", "web", "web 1"}, At: at, Action: action, Signal: number, ExitCode: number})
	}
	return sequence
}

func TestSequencesThatOnlyLookAlike(t *testing.T) {
	for text, want := range map[string]string{
		"kill:1 die:3": "crash 3", "kill:1 die:129": "stop", "kill:15 60 die:0": "exit", "kill:15 die:1 stop": "stop", "kill:15 60 die:1 stop": "stop",
		"kill:15 stop die:0": "stop", "kill:15 stop die:0 start restart": "restart", "die:137 oom": "crash 137 oom", "oom 60 die:1": "crash 1",
		"kill:15 die:0 stop 9 start restart": "restart", "kill:15 die:0 stop start": "stop, start", "kill:15 die:0 stop 9 destroy": "stop, remove",
		"die:3 start": "crash 3, start", "die:3 destroy": "crash 3, remove", "kill:1 die:1 stop": "stop",
		"kill:15 die:1": "stop", "kill:15 5 die:139": "crash 139",
		"pause unpause kill:9 die:137": "pause, unpause, stop", "pause kill:15 unpause die:0 stop": "pause, stop", "pause kill:1 5 unpause": "pause, unpause",
		"pause kill:1 unpause": "pause, unpause", "pause kill:15 unpause": "pause, unpause", "pause kill:15 unpause 10 kill:9 stop die:137": "pause, stop",
	} {
		assert.Equal(t, want, play(t, made(text), Container{State: Running}), text)
	}
	limited := Container{State: Running, Policy: "on-failure", MaxRestarts: 1}
	assert.Equal(t, "crash 3, crash 3, start", play(t, made("die:3 start die:3 start"), limited))
	assert.Equal(t, "crash", play(t, made("die:0"), Container{State: Running, IsCodeHidden: true}), "a label hides the code")
}

func TestAClaimTakesItsOwnEventsAndNoOthers(t *testing.T) {
	claim := func(id, verb string) *Claim {
		return &Claim{Target: id, Verb: verb, From: epoch, Until: epoch.Add(2 * time.Second), Grace: time.Second}
	}
	for _, system := range []string{"docker", "podman"} {
		for name, verb := range map[string]string{"stop": "stop", "restart": "restart", "stop that is ignored": "stop", "rm -f": "remove", "down": "remove"} {
			sequence := recorded(t, system)[name]
			assert.Empty(t, play(t, sequence, Container{State: Running}, claim(sequence[0].ID, verb)), "%s on %s", name, system)
		}
	}
	const stop = "kill:15 die:0 stop "
	for text, want := range map[string][2]string{
		stop + "start": {"stop", "start"}, stop + "destroy": {"stop", "remove"}, stop + "start restart " + stop + "start restart": {"restart", "restart"},
		stop + "start restart " + stop: {"restart", "stop"}, stop + "start restart die:3": {"restart", "crash 3"}, "9 " + stop: {"stop", "stop"},
		"kill:15 kill:9 die:137 stop": {"stop", "stop"}, "die:3": {Trial, ""}, stop: {Trial, "stop"},
	} {
		assert.Equal(t, want[1], play(t, made(text), Container{State: Running}, claim("id", want[0])), text)
	}
}

func TestASnapshotTellsWhatHasChanged(t *testing.T) {
	later := epoch.Add(time.Hour)
	for want, change := range map[string]func(*Container){
		"": func(*Container) {}, "stop": func(c *Container) { c.State = Exited }, "restart": func(c *Container) { c.StartedAt = later },
		"crash 137 oom": func(c *Container) { c.State, c.ExitCode, c.OOMKilled = Exited, 137, true }, "crash": func(c *Container) { c.StartedAt, c.Restarts = later, 4 },
		"recreate": func(c *Container) { c.ID, c.StartedAt = "other", later }, "pause": func(c *Container) { c.State = Paused },
		"health unhealthy": func(c *Container) { c.Health = Unhealthy }, "start, remove": func(c *Container) { c.ID, c.Slot = "other", "web 2" },
	} {
		state, c := new(State), Container{Identity: Identity{"id", "name", "web", "web 1"}, State: Running, StartedAt: epoch}
		state.Reconcile([]Container{c}, nil, epoch)
		change(&c)
		assert.Equal(t, want, inWords(state.Reconcile([]Container{c}, nil, later)))
		assert.Empty(t, state.Reconcile([]Container{c}, nil, later), want)
	}
	for code, want := range map[int]string{137: Stop, 143: Stop, 139: Crash} {
		state, c := new(State), Container{Identity: Identity{"id", "name", "web", "web 1"}, State: Running, StartedAt: epoch}
		state.Reconcile([]Container{c}, nil, epoch)
		c.State, c.ExitCode = Exited, code
		assert.Equal(t, want, state.Reconcile([]Container{c}, nil, later)[0].Action, code)
	}
}

func TestOnlyTheVeryProbeIsOneAndOnlyAProgramsNameIsKept(t *testing.T) {
	for command, want := range map[string]string{
		"/bin/sh -c true": "", "rm -f x true": "exec rm", "sh -c true": "exec sh", "mysql://root:hunter2@db ": "exec", "PASS=hunter2 run": "exec",
	} {
		sequence := made("exec_start")
		sequence[0].Argument = command
		assert.Equal(t, want, play(t, sequence, Container{State: Running, Probe: ProbeOf([]string{"CMD-SHELL", "true"}, nil)}), command)
	}
}

func TestAStopOnABusyPodmanIsNoCrash(t *testing.T) {
	for want, cleanups := range map[string][]time.Duration{"stop": {400 * time.Millisecond, 2 * time.Second}, "crash 137": {400 * time.Millisecond}} {
		who := Identity{"id", "name", "web", "web 1"}
		sequence := []Event{{Identity: who, Action: "die", ExitCode: 137, At: epoch, IsPodmans: true}}
		for _, after := range cleanups {
			sequence = append(sequence, Event{Identity: who, Action: "cleanup", At: epoch.Add(after), IsPodmans: true})
		}
		assert.Equal(t, want, play(t, sequence, Container{State: Running, IsCodeHidden: true}), "no label hides Podman's code")
	}
}
