package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/compat"
)

// mutation replaces text in an input. The comparison must then name the break, or find none if that is empty.
type mutation struct{ name, from, to, breaks string }

func checkMutations(t *testing.T, input string, compare func(t *testing.T, mutated string) []string, mutations []mutation) {
	for _, m := range mutations {
		t.Run(m.name, func(t *testing.T) {
			require.Contains(t, input, m.from)
			breaks := compare(t, strings.ReplaceAll(input, m.from, m.to))
			if m.breaks == "" {
				assert.Empty(t, breaks)
			} else {
				assert.Contains(t, strings.Join(breaks, "\n"), m.breaks)
			}
		})
	}
}

func TestComparingAPIsTellsBreaksFromAdditions(t *testing.T) {
	t.Parallel()
	document := gjson.Get(released(t, "openapi.json"), "@ugly").Raw
	before := parseOpenAPI(t, document)
	const tail, stale, dryRun = `{"name":"tail","in":"query",`, `"stale":{"type":"boolean"`, `{"$ref":"#/components/schemas/DryRun"}`
	checkMutations(t, document, func(t *testing.T, mutated string) []string { return compat.OpenAPI(before, parseOpenAPI(t, mutated)) }, []mutation{
		{"new route", `"paths":{`, `"paths":{"/new":{"get":{"responses":{"200":{"description":"Done"}}}},`, ""},
		{"new parameter", tail, `{"name":"new","in":"query","schema":{"type":"string"}},` + tail, ""},
		{"new members", `"properties":{`, `"properties":{"new":{"type":"string"},`, ""},
		{"new enum values", `"enum":[`, `"enum":["new",`, ""},
		{"new descriptions", `"description":"`, `"description":"New. `, ""},
		{"open objects", `,"additionalProperties":false`, "", ""},
		{"anyOf for oneOf", `"oneOf"`, `"anyOf"`, ""},
		{"renamed component", "OneOperation", "SingleOperation", ""},
		{"request member made optional", `"required":["model"],`, "", ""},
		{"answer member made sure", `"required":["detail","code"]`, `"required":["detail","code","operation_id"]`, ""},

		{"route gone", `"/audit/head"`, `"/audit/top"`, "GET /audit/head is gone"},
		{"method gone", `"/mcp/add":{"post"`, `"/mcp/add":{"put"`, "POST /mcp/add is gone"},
		{"route renamed", `"readHead"`, `"getHead"`, "is no longer named readHead"},
		{"token needed", `"security":[],`, "", "GET /health now needs a token"},
		{"parameter gone", tail, `{"name":"tail","in":"header",`, "query parameter tail is gone"},
		{"parameter retyped", `"type":"integer","default":100`, `"type":"string","default":100`, "tail was integer and is now string"},
		{"parameter required", tail, tail + `"required":true,`, "tail is now required"},
		{"new required parameter", tail, `{"name":"new","in":"query","required":true,"schema":{"type":"string"}},` + tail, "new is now required"},
		{"default changed", `"default":100`, `"default":10`, "no longer defaults to 100"},
		{"minimum raised", `"minimum":0`, `"minimum":1`, "offset now refuses small numbers"},
		{"new required body", `"operationId":"cancelOperation",`, `"operationId":"cancelOperation","requestBody":{"required":true,"content":{}},`, "cancel body is now required"},
		{"request member gone", `"wait":`, `"await":`, ".wait is gone"},
		{"request member required", `"required":["model"]`, `"required":["model","confirm"]`, ".confirm is now required"},
		{"request closed", `"required":["model"]`, `"required":["model"],"additionalProperties":false`, "now refuses other members"},
		{"status gone", `"202":`, `"203":`, "answer 202 is gone"},
		{"media type gone", `"text/csv"`, `"text/tsv"`, "text/csv is gone"},
		{"header gone", `"Location"`, `"Link"`, "header Location is gone"},
		{"answer member gone", stale, `"old":{"type":"boolean"`, ".services [] .stale is gone"},
		{"answer member retyped", stale, `"stale":{"type":"string"`, ".stale was boolean and is now string"},
		{"answer member nullable", stale, stale + `,"nullable":true`, ".stale may now be null"},
		{"answer member optional", `"required":["detail","code"]`, `"required":["detail"]`, ".code may now be missing"},
		{"enum value gone", `"last_server",`, "", "has lost the value last_server"},
		{"form gone", "," + dryRun, "", ".would is gone"},
		{"form of another type", dryRun, dryRun + `,{"type":"string"}`, "may now be string"},
	})
}

func TestComparingMetricsTellsBreaksFromAdditions(t *testing.T) {
	t.Parallel()
	const scrape = `# HELP ops_controller_actions_total Attempts.
# TYPE ops_controller_actions_total counter
ops_controller_actions_total{action="stop",result="ok"} 0
# TYPE ops_controller_up gauge
ops_controller_up 1
`
	checkMutations(t, scrape, func(_ *testing.T, mutated string) []string {
		return compat.Facts(compat.Metrics(scrape), compat.Metrics(mutated))
	}, []mutation{
		{"new metric", "up 1\n", "up 1\n# TYPE ops_controller_up_total counter\nops_controller_up_total{host=\"a\"} 1\n", ""},
		{"new series", "} 0\n", "} 0\nops_controller_actions_total{action=\"new\",result=\"ok\"} 0\n", ""},
		{"new description", "Attempts.", "Tries.", ""},
		{"metric gone", "_up", "_alive", "ops_controller_up gauge"},
		{"metric retyped", "counter", "gauge", "actions_total counter"},
		{"label gone", `,result="ok"`, "", "{action,result}"},
		{"series split", `"ok"`, `"ok",host="a"`, "{action,result}"},
	})
}

func TestComparingColumnsTellsBreaksFromAdditions(t *testing.T) {
	t.Parallel()
	header := released(t, "columns.csv")
	checkMutations(t, header, func(_ *testing.T, mutated string) []string {
		return compat.Columns(csvHeader(header), csvHeader(mutated))
	}, []mutation{
		{"new last column", ",prev", ",prev,new", ""},
		{"new inner column", "ts,action", "ts,new,action", "column 2 is no longer action"},
		{"columns swapped", "seq,prev", "prev,seq", "column 16 is no longer seq"},
		{"last column gone", ",prev", "", "column 17 is no longer prev"},
	})
}

// programWith answers as a command line with this help does, where a number is unsigned and names may be repeated.
func programWith(help string) compat.Program {
	return func(args ...string) (string, bool) {
		flag, value, hasValue := strings.Cut(args[len(args)-1], "=")
		switch {
		case args[0] == "__completeNoDesc" && strings.Contains(help, "--host names"):
			return "--host\n", true
		case hasValue:
			return "", value == "1" || !strings.Contains(help, flag+" number")
		case slices.Equal(args, []string{"--help"}):
			return help, true
		}
		return "", true
	}
}

func TestComparingCommandLinesTellsBreaksFromAdditions(t *testing.T) {
	t.Parallel()
	const help = `Available Commands:
  serve   Run it

Flags:
  -f, --follow         go on
      --host names     whose lines
  -n, --lines number   how many
`
	checkMutations(t, help, func(_ *testing.T, mutated string) []string {
		return compat.Facts(compat.Commands(programWith(help)), compat.Commands(programWith(mutated)))
	}, []mutation{
		{"new command", "Run it\n", "Run it\n  new   Do more\n", ""},
		{"new flag", "go on\n", "go on\n      --new   do more\n", ""},
		{"new shorthand", "    --host", "-H, --host", ""},
		{"new description", "how many", "their number", ""},
		{"command gone", "serve", "run", "ops-controller serve"},
		{"flag gone", "--follow", "--watch", "--follow is bool"},
		{"shorthand changed", "-n,", "-l,", "--lines has -n"},
		{"switch takes a value", "--follow ", "--follow how", "--follow is bool"},
		{"flag retyped", "--lines number", "--lines text", "--lines is uint"},
		{"flag given once only", "--host names", "--host name", "--host repeats"},
	})
}
