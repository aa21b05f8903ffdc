package docker

import (
	"testing"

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
