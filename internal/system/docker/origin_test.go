package docker

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/distribution/reference"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestABuildIsKnownAlsoWhereItHasADigest(t *testing.T) {
	for _, c := range []struct {
		name, builtFor     string
		isPodmans, isLocal bool
	}{
		{"lab-web", "lab", false, true},
		{"web", "", false, false},
		{"localhost/web", "", true, true},
		{"localhost/web", "", false, false},
		{"127.0.0.1:1/web", "lab", true, true},
		{"127.0.0.1:1/web", "other", true, false},
		{"127.0.0.1:1/web", "lab", false, false},
	} {
		named, err := reference.ParseNormalizedNamed(c.name)
		require.NoError(t, err)
		local := localImage{isPodmans: c.isPodmans}
		require.NoError(t, json.Unmarshal(fmt.Appendf(nil, `{"Id":"sha256:1","RepoDigests":["%s@sha256:%064d"],"Config":{"Labels":{%q:%q}}}`, c.name, 2, projectLabel, c.builtFor), &local.InspectResponse))
		assert.Equal(t, c.isLocal, new(Engine).looksLocal(t.Context(), nil, named, local, "lab"), "%+v", c)
	}
}
