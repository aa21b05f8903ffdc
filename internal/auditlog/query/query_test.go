package query

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/problem"
)

var now = time.Date(2026, 3, 10, 12, 0, 0, 0, time.UTC)

func parse(text string) (Query, error) {
	params, _ := url.ParseQuery(text)
	return Parse(params, now)
}

func TestParse(t *testing.T) {
	q, err := parse("action=stop&action=start&actor=&q=x&since=1h&until=2026-03-10&limit=99999999999&offset=3&order=asc&count=true&host=a")
	require.NoError(t, err)
	assert.Equal(t, Query{
		Filter: Filter{
			Terms: []Term{{Field: "action", Values: []string{"stop", "start"}}, {Field: "actor", Values: []string{""}}}, Text: "x",
			Since: now.Add(-time.Hour), Until: time.Date(2026, 3, 11, 0, 0, 0, 0, time.UTC), Fleet: true, Hosts: []string{"a"},
		},
		Limit: 1000, Offset: 3, Ascending: true, Count: true,
	}, q)

	q, err = parse("")
	require.NoError(t, err)
	assert.Equal(t, Query{Limit: DefaultLimit}, q)
}

func TestParseRefusesWithTheCure(t *testing.T) {
	for text, want := range map[string]string{
		"acton=stop":         `Unknown parameter "acton"; use action,`,
		"limit=0":            "from 1 up",
		"limit=-5":           "from 1 up",
		"limit=ten":          "from 1 up",
		"limit=1.5":          "from 1 up",
		"limit=":             "from 1 up",
		"limit=1&limit=2":    "more than once",
		"offset=x":           "from 0 up",
		"order=up":           "desc or asc",
		"count=maybe":        "false or true",
		"since=01/02/2026":   "ambiguous",
		"until=":             "such as 90m",
		"scope=local&host=a": "scope=local",
	} {
		_, err := parse(text)
		require.ErrorContains(t, err, want, text)
		assert.Equal(t, problem.BadRequest, problem.From(err, problem.Internal).Code)
	}
}

func FuzzFilter(f *testing.F) {
	const line = `{"ts":"2026-03-10T11:00:00.000Z","action":"pull","resource":"a,b\/c","actor":"\u00c9","metadata":{"actor":"x","n":12}}`
	for _, seed := range []string{"resource=b/c", "actor=%C3%89", "q=%C3%A9&since=1h", "actor=x", "q=12&until=2026-03-10", "limit=1&cursor=ZjEgYSAwIDA"} {
		f.Add(seed, []byte(line))
	}
	f.Fuzz(func(t *testing.T, text string, content []byte) {
		q, err := parse(text)
		if err != nil {
			require.Equal(t, problem.BadRequest, problem.From(err, problem.Internal).Code)
			return
		}
		require.True(t, q.Limit >= 1 && q.Limit <= MaxLimit && q.Offset >= 0)
		_, _ = decodeCursor(q.Cursor)
		requireSieveIsExact(t, q.Filter, content)
	})
}

func TestTimeFiltersReadEverySpellingOfTs(t *testing.T) {
	lines := ""
	for _, ts := range []string{"2026-03-01T10:00:00.000Z", "2026-03-01 10:00:00.000Z", "2026-03-01T10:00:00", "2026-03-01T15:30:00+05:30", "2026-03-01T15:30:00+0530"} {
		lines += `{"ts":"` + ts + `"}` + "\n"
	}
	source := Files(func() (*logfiles.Snapshot, error) {
		return logfiles.Layout{Path: logfiles.StandardInput}.SnapshotOfFile(strings.NewReader(lines))
	})
	at := time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
	page, err := source.Page(t.Context(), Query{Limit: 9, Filter: Filter{Since: at, Until: at.Add(time.Second)}})
	require.NoError(t, err)
	assert.Len(t, page.Entries, 5)
}
