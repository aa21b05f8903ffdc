package intake_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/operation"
	"ops-controller/internal/web/intake"
)

func TestThePipelinesOutcomeComesFromItsFinishedSteps(t *testing.T) {
	steps := func(state string) string {
		return `"workflows":[{"children":[{"name":"git","state":"success","started":10,"finished":12},{"name":"build","state":"` + state +
			`"},{"name":"deploy","state":"skipped"},{"name":"report","state":"running"}]}]`
	}
	for members, want := range map[string]struct {
		status operation.Status
		steps  int
		cause  string
	}{
		`"status":"running",` + steps("success"):             {operation.Completed, 2, ""},
		`"status":"running",` + steps("pending"):             {operation.Completed, 1, ""},
		`"status":"running",` + steps("error"):               {operation.Failed, 2, ""},
		`"status":"killed",` + steps("killed"):               {operation.Cancelled, 2, ""},
		`"status":"declined"`:                                {operation.Cancelled, 0, "pipeline: declined"},
		`"status":"error","errors":[{"message":"bad yaml"}]`: {operation.Failed, 0, "pipeline: bad yaml"},
		`"status":"running","errors":[{"message":"deprecated","is_warning":true}],` + steps("success"): {operation.Completed, 2, ""},
	} {
		build, err := intake.Pipeline([]byte(`{"number":7,`+members+`}`), "shop")
		require.NoError(t, err, members)
		assert.Equal(t, want.status, build.Status, members)
		assert.Len(t, build.Steps, want.steps, members)
		assert.Equal(t, want.cause, build.Error, members)
	}
	for body, want := range map[string]string{`{}`: "not a Woodpecker pipeline", `{"number":7,"status":"pending"}`: "no step has finished"} {
		_, err := intake.Pipeline([]byte(body), "shop")
		assert.ErrorContains(t, err, want)
	}
}
