package docker

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/moby/moby/api/types/image"
	"github.com/moby/moby/api/types/swarm"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/step"
)

func TestAPullSucceedsOnlyIfItsStreamSaysSo(t *testing.T) {
	const downloading = `{"status":"Downloading","id":"a","progressDetail":{"current":1,"total":2}}`
	var advances int
	follow := func(stream string) error {
		end, err := followPull(strings.NewReader(stream), func() { advances++ }, step.Discard{})
		if err == nil && !end.shows(localImage{InspectResponse: image.InspectResponse{ID: "sha256:0123456789abcdef"}}) {
			return errPullCutShort
		}
		return err
	}
	require.NoError(t, follow(strings.Repeat(downloading, 50)+`{"status":"Status: Downloaded newer image"}`))
	assert.Equal(t, 2, advances, "a message that repeats itself is no progress")
	require.NoError(t, follow(downloading+`{"status":"Download complete","id":"0123456789ab"}`), "Podman")
	for stream, want := range map[string]string{
		downloading + `{"errorDetail":{"message":"no space left"}}`: "no space left",
		downloading + `{"error":"unauthorized"}`:                    "unauthorized",
		downloading + `{"status":"Download complete","id":"a"}`:     "ended before",
		downloading: "ended before",
	} {
		assert.ErrorContains(t, follow(stream), want)
	}
}

func TestALogIsReadAsFarAsItIsWhole(t *testing.T) {
	const stamp = "2026-03-01T00:00:00.000000001Z "
	frame := func(kind byte, text string) string {
		return string(binary.BigEndian.AppendUint32([]byte{kind, 0, 0, 0}, uint32(len(text)))) + text
	}
	first := frame(1, stamp+"one\n")
	for stream, want := range map[string][2]string{
		first + frame(1, stamp+"tw") + frame(1, stamp+"o\n"):   {stamp + "two\n", "<nil>"},
		first + frame(1, stamp+"tw") + frame(2, stamp+"err\n"): {stamp + "tw\n" + stamp + "err\n", "<nil>"},
		first + frame(3, "Error grabbing logs\n"):              {"", "Error grabbing logs"},
		first + "no header at all":                             {"", "damaged"},
		first + "\x01\x00\x00\x00\xff\xff\xff\xfftw":           {"tw", "damaged"},
		first + "\x01\x00":                                     {"", "damaged"},
	} {
		var out strings.Builder
		assert.Contains(t, fmt.Sprint(copyLogs(&out, strings.NewReader(stream), false)), want[1])
		assert.Equal(t, stamp+"one\n"+want[0], out.String())
	}
	part := strings.Repeat("x", partBytes)
	for parts := range 10 {
		var out strings.Builder
		require.NoError(t, copyLogs(&out, iotest.HalfReader(strings.NewReader(strings.Repeat(stamp+part, parts)+stamp+"end\n"+stamp+"next\n")), true))
		assert.Equal(t, stamp+strings.Repeat(part, parts)+"end\n"+stamp+"next\n", out.String())
	}
}

func TestASwarmTaskIsWaitedForAsLongAsItIsBeingChecked(t *testing.T) {
	spec := swarm.ServiceSpec{Mode: swarm.ServiceMode{Replicated: &swarm.ReplicatedService{Replicas: new(uint64(1))}}}
	for state, want := range map[swarm.TaskState]string{swarm.TaskStateStarting: "<nil>", swarm.TaskStatePending: "no suitable node"} {
		now := stackService{Service: swarm.Service{Spec: spec}, tasks: []swarm.Task{
			{ID: "new", DesiredState: swarm.TaskStateRunning, Status: swarm.TaskStatus{State: state, Err: "no suitable node"}},
		}}
		watch := &convergence{spec: spec}
		_, err := watch.judge(now, 0)
		require.NoError(t, err)
		done, err := watch.judge(now, 10*time.Minute)
		assert.False(t, done)
		assert.Contains(t, fmt.Sprint(err), want)
	}
}

func TestTheVersionIsNegotiatedAgainWhenTheDaemonChanges(t *testing.T) {
	var version, asked atomic.Value
	engine := engineOf(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Api-Version", version.Load().(string))
		asked.Store(r.URL.Path)
		_, _ = w.Write([]byte("[]"))
	})
	for _, spoken := range []string{"1.41", "1.47", "1.44"} {
		version.Store(spoken)
		_, err := engine.MCPContainers(t.Context())
		require.NoError(t, err)
		assert.Equal(t, "/v"+spoken+"/containers/json", asked.Load())
	}
}

func TestASwarmServiceConvergesOnlyOnWhatWasPlanned(t *testing.T) {
	began := time.Now()
	service := func(count uint64, tasks ...swarm.Task) stackService {
		return stackService{tasks: tasks, Service: swarm.Service{Spec: swarm.ServiceSpec{Mode: swarm.ServiceMode{Replicated: &swarm.ReplicatedService{Replicas: &count}}}}}
	}
	task := func(desired, state swarm.TaskState, age time.Duration) swarm.Task {
		return swarm.Task{ID: "a", DesiredState: desired, Status: swarm.TaskStatus{State: state, Timestamp: began.Add(-age)}}
	}
	const up, remove = swarm.TaskStateRunning, swarm.TaskStateRemove
	earlier := task(up, up, time.Hour)
	earlier.Spec.ForceUpdate = 7
	global := stackService{Service: swarm.Service{Spec: swarm.ServiceSpec{Mode: swarm.ServiceMode{Global: &swarm.GlobalService{}}}}}
	for name, c := range map[string]struct {
		before, planned, now stackService
		waited               time.Duration
		want                 string
	}{
		"up since a failed restart": {service(1, earlier), service(1), service(1, earlier), 0, "true <nil>"},
		"in a crash loop":           {service(1, task(up, up, time.Second)), service(1), service(1, task(up, up, time.Second)), 0, "false <nil>"},
		"its next task fails":       {service(1, task(swarm.TaskStateReady, swarm.TaskStateReady, 0)), service(1), service(1, task(up, swarm.TaskStateFailed, 0)), 0, "a task failed"},
		"stopped while starting":    {service(1), service(0), service(0, task(remove, swarm.TaskStateStarting, 0)), 0, "false <nil>"},
		"scaled by someone else":    {service(1), service(0), service(1, earlier), 0, "someone else"},
		"global, with no node":      {global, global, global, time.Minute, "no node"},
	} {
		done, err := (&convergence{before: c.before, spec: c.planned.Spec, began: began}).judge(c.now, c.waited)
		assert.Contains(t, fmt.Sprint(done, " ", err), c.want, name)
	}
}

func TestAFollowedLineIsCutTo32KiB(t *testing.T) {
	var lengths []int
	reader := &logReader{send: func(text string) error {
		lengths = append(lengths, len(text))
		return nil
	}}
	_, err := fmt.Fprintf(reader, "%040000d\nnext\n", 7)
	require.NoError(t, err)
	assert.Equal(t, []int{32 << 10, 4}, lengths)
}

func TestSwarmsWaitsHaveTheirLimits(t *testing.T) {
	spec := swarm.ServiceSpec{Mode: swarm.ServiceMode{Replicated: &swarm.ReplicatedService{Replicas: new(uint64(1))}}}
	for _, c := range []struct {
		task   swarm.TaskState
		update swarm.UpdateState
		waited time.Duration
		want   string
	}{
		{swarm.TaskStateRunning, "", 4900 * time.Millisecond, "false <nil>"},
		{swarm.TaskStateRunning, "", 5 * time.Second, "true <nil>"},
		{swarm.TaskStatePreparing, "", time.Hour, "false <nil>"},
		{swarm.TaskStatePreparing, "", time.Hour + time.Second, "nothing has changed"},
		{swarm.TaskStateRunning, swarm.UpdateStatePaused, time.Second, "update paused"},
	} {
		now := stackService{
			Service: swarm.Service{Meta: swarm.Meta{Version: swarm.Version{Index: 1}}, Spec: spec, UpdateStatus: &swarm.UpdateStatus{State: c.update, Message: "update paused"}},
			tasks:   []swarm.Task{{ID: "new", DesiredState: swarm.TaskStateRunning, Status: swarm.TaskStatus{State: c.task}}},
		}
		watch := &convergence{spec: spec}
		_, _ = watch.judge(now, 0)
		done, err := watch.judge(now, c.waited)
		assert.Contains(t, fmt.Sprint(done, " ", err), c.want, "%+v", c)
	}
}
