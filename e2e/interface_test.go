package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/compat"
	"ops-controller/e2e/rig"
)

// released returns a file of the interface that version 1 had.
func released(t *testing.T, name string) string {
	content := strings.TrimSpace(rig.Read(t, filepath.Join("testdata", "v1", "interface", name)))
	require.NotEmpty(t, content)
	return content
}

func releasedFacts(t *testing.T, name string) []string { return strings.Split(released(t, name), "\n") }

func parseOpenAPI(t *testing.T, text string) *openapi3.T {
	document, err := openapi3.NewLoader().LoadFromData([]byte(text))
	require.NoError(t, err)
	return document
}

func programOf(c *rig.Controller) compat.Program {
	return func(args ...string) (string, bool) {
		result := c.CLI(args...)
		return result.Out, result.Status == 0
	}
}

func csvHeader(export string) []string {
	header, _, _ := strings.Cut(strings.TrimPrefix(export, "\ufeff"), "\r\n")
	return strings.Split(header, ",")
}

func TestTheAPIKeepsWhatVersion1Had(t *testing.T) {
	t.Parallel()
	served := rig.Start(t, "").Get("/openapi.json").Is(200).Body
	assert.Empty(t, compat.OpenAPI(parseOpenAPI(t, released(t, "openapi.json")), parseOpenAPI(t, served)))
}

func TestTheCommandLineKeepsWhatVersion1Had(t *testing.T) {
	t.Parallel()
	assert.Empty(t, compat.Facts(releasedFacts(t, "commands.txt"), compat.Commands(programOf(rig.NewController(t)))))
}

func TestTheMetricsKeepWhatVersion1Had(t *testing.T) {
	t.Parallel()
	// The central metrics are there whether or not the database is.
	c := rig.Start(t, "", "AUDIT_CENTRAL_URL=postgres://postgres@"+rig.FreeAddr()+"/postgres")
	assert.Empty(t, compat.Facts(releasedFacts(t, "metrics.txt"), compat.Metrics(c.Get("/metrics").Is(200).Body)))
}

func TestTheCSVKeepsTheColumnsOfVersion1(t *testing.T) {
	t.Parallel()
	c, columns := rig.Start(t, ""), csvHeader(released(t, "columns.csv"))
	report(c.Caller, 1, 1)
	assert.Empty(t, compat.Columns(columns, csvHeader(c.Get("/audit/export?format=csv").Is(200).Body)))
	assert.Empty(t, compat.Columns(columns, csvHeader(c.OK("audit", "export", "--format", "csv", "--file", c.Data("audit.log")))))
}

func TestTheFleetsCSVKeepsTheColumnsOfVersion1(t *testing.T) {
	t.Parallel()
	c := forwarding(t, rig.NewPostgres(t), "host").Start()
	export := c.Get("/audit/export?format=csv&scope=fleet").Is(200).Body
	assert.Empty(t, compat.Columns(csvHeader(released(t, "fleet-columns.csv")), csvHeader(export)))
}
