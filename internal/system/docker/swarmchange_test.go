package docker

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"path"
	"sync/atomic"
	"testing"

	"ops-controller/internal/base/step"

	"github.com/moby/moby/api/types/swarm"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestASwarmServiceStartsWithTheCountInItsLabelOrWithOne(t *testing.T) {
	var service stackService
	service.Spec.Labels, service.Spec.Mode.Replicated = map[string]string{}, &swarm.ReplicatedService{Replicas: new(uint64(3))}
	stopped, err := plan(service, Stop)
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"ops-controller.replicas": "3"}, stopped.Labels)
	service.Spec = stopped
	for want, labels := range map[uint64]map[string]string{3: stopped.Labels, 1: {}} {
		service.Spec.Labels = labels
		started, err := plan(service, Start)
		require.NoError(t, err)
		assert.Equal(t, want, *started.Mode.Replicated.Replicas)
		assert.Empty(t, started.Labels)
	}
}

func TestASwarmJobCannotBeChanged(t *testing.T) {
	var job stackService
	job.Spec.Mode.ReplicatedJob = new(swarm.ReplicatedJob)
	for _, verb := range []Verb{Start, Stop, Restart} {
		_, err := plan(job, verb)
		assert.ErrorIs(t, err, ErrUnsupported, verb)
	}
}

func TestOnSwarmItRefusesItselfAndAnUpdateWithoutADigest(t *testing.T) {
	var image atomic.Value
	engine := engineOf(t, func(w http.ResponseWriter, r *http.Request) {
		assert.NotEqual(t, http.MethodPost, r.Method, r.URL)
		service := fmt.Sprintf(`{"ID":"s","Spec":{"Name":"lab_ops","Labels":{"com.docker.stack.namespace":"lab"},"Mode":{"Replicated":{"Replicas":1}},"TaskTemplate":{"ContainerSpec":{"Image":%q}}}}`, image.Load())
		w.Header().Set("Api-Version", "1.44")
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, cmp.Or(map[string]string{
			"services": "[" + service + "]", "s": service, "lab_ops": service, "nodes": "[]",
			"tasks": `[{"ServiceID":"s","DesiredState":"running","Status":{"State":"running","ContainerStatus":{"ContainerID":"own"}}}]`,
		}[path.Base(r.URL.Path)], "{}"))
	})
	own := make([]replica, 1)
	own[0].ID = "own"
	engine.self.found.Store(&own)
	stack := NewSwarm(engine, "lab", "")

	for name, want := range map[string]error{"127.0.0.1:1/ops:1": ErrUnsupported, fmt.Sprintf("127.0.0.1:1/ops:1@sha256:%064d", 1): ErrSelf} {
		image.Store(name)
		_, err := stack.Update(t.Context(), Update{Pull: Pull{Service: "ops", Steps: step.Discard{}}, Journals: Journals(t.TempDir())})
		require.ErrorIs(t, err, want)
	}
	for _, verb := range []Verb{Stop, Restart} {
		_, err := stack.Change(t.Context(), Change{Service: "ops", Verb: verb, Steps: step.Discard{}})
		require.ErrorIs(t, err, ErrSelf)
	}
}
