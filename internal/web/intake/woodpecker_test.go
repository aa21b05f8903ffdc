package intake_test

import (
	"fmt"
	"strings"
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
		build, err := intake.Pipeline([]byte(`{"number":7,`+members+`}`), "shop", "")
		require.NoError(t, err, members)
		assert.Equal(t, want.status, build.Status, members)
		assert.Len(t, build.Steps, want.steps, members)
		assert.Equal(t, want.cause, build.Error, members)
	}
	for body, want := range map[string]string{`{}`: "not a Woodpecker pipeline", `{"number":7,"status":"pending"}`: "no step has finished"} {
		_, err := intake.Pipeline([]byte(body), "shop", "")
		assert.ErrorContains(t, err, want)
	}
}

func TestThePipelinesRecordIsWoodpeckersOwnVerdict(t *testing.T) {
	flow := func(state string, steps ...string) string {
		for i, step := range steps {
			stepState, kind, _ := strings.Cut(step, " ")
			steps[i] = fmt.Sprintf(`{"name":"s%d","state":%q,"type":%q}`, i, stepState, kind)
		}
		return fmt.Sprintf(`{"state":%q,"children":[%s]}`, state, strings.Join(steps, ","))
	}
	for name, c := range map[string]struct {
		status, soFar, flows string
		want                 operation.Status
	}{
		"another step still runs":       {"running", "", flow("running", "success", "running", "running"), operation.Running},
		"a step has failed, one runs":   {"running", "", flow("running", "failure", "running", "running"), operation.Running},
		"a step comes after the report": {"running", "", flow("running", "success", "running", "pending"), operation.Running},
		"a workflow has not begun":      {"running", "", flow("running", "success", "running") + "," + flow("pending", "pending"), operation.Running},
		"between two steps":             {"running", "", flow("running", "success", "pending"), operation.Running},
		"a service runs until the end":  {"running", "", flow("running", "running service", "success", "running"), operation.Completed},
		"an ignored failure, ended":     {"success", "", flow("success", "failure", "success"), operation.Completed},
		"an ignored failure, elsewhere": {"running", "", flow("success", "failure") + "," + flow("running", "running"), operation.Completed},
		"an ignored failure, as told":   {"running", "success", flow("running", "failure", "running"), operation.Completed},
		"a failure, as told":            {"running", "failure", flow("running", "failure", "running"), operation.Failed},
		"another workflow has failed":   {"running", "success", flow("failure", "failure") + "," + flow("running", "running"), operation.Failed},
		"a failure that no step shows":  {"running", "failure", flow("running", "success", "running"), operation.Failed},
		"one failed, one killed":        {"running", "", flow("failure") + "," + flow("killed") + "," + flow("running", "running"), operation.Cancelled},
		"cancelled after a failure":     {"killed", "", flow("killed", "failure", "killed"), operation.Cancelled},
	} {
		build, err := intake.Pipeline(fmt.Appendf(nil, `{"number":7,"status":%q,"workflows":[%s]}`, c.status, c.flows), "shop", c.soFar)
		require.NoError(t, err, name)
		assert.Equal(t, c.want, build.Status, name)
	}
}
