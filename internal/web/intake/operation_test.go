package intake_test

import (
	"encoding/json"
	"log/slog"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/redact"
	"ops-controller/internal/operation"
	"ops-controller/internal/operation/ledger"
	"ops-controller/internal/testkit"
	"ops-controller/internal/web/intake"
)

func parsePipeline(body []byte) (operation.Operation, error) {
	return intake.Pipeline(body, "shop", "")
}

func TestListsAreCountedBeforeTheyAreDecoded(t *testing.T) {
	many := strings.Repeat("{},", 300_000) + "{}"
	for body, parse := range map[string]func([]byte) (operation.Operation, error){
		`{"type":"a","steps":[` + many + `]}`:                 intake.Operation,
		`{"type":"a","steps":[],"\u0053TEPS":[` + many + `]}`: intake.Operation,
		`{"errors":[` + many + `]}`:                           parsePipeline,
		`{"workflows":[{},{"children":[` + many + `]}]}`:      parsePipeline,
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := parse([]byte(body))
		runtime.ReadMemStats(&after)
		require.ErrorContains(t, err, "more than")
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(5*len(body)))
	}
}

func TestAReportMayHaveFiveHundredSteps(t *testing.T) {
	for _, count := range []int{500, 501} {
		_, err := intake.Operation([]byte(`{"type":"a","steps":[` + strings.Repeat(`{"name":"a","status":"completed"},`, count-1) + `{"name":"a","status":"completed"}]}`))
		assert.Equal(t, count == 500, err == nil, err)
	}
}

// storesAndReadsBack fuzzes a parser: whatever it accepts is stored, has at most one line, and comes back as it was answered.
func storesAndReadsBack(f *testing.F, parse func([]byte) (operation.Operation, error)) {
	log, _ := testkit.OpenLog(f)
	logger, path := slog.New(slog.DiscardHandler), filepath.Join(f.TempDir(), "operations.db")
	store, err := operation.Open(path, new(redact.Scrubber), logger)
	require.NoError(f, err)
	f.Cleanup(func() { _ = store.Close() })
	books := &ledger.Ledger{Log: log, Store: store, Logger: logger}
	f.Fuzz(func(t *testing.T, body string) {
		if intake.CheckDepth([]byte(body)) != nil {
			return
		}
		report, err := parse([]byte(body))
		if err != nil {
			return
		}
		before := log.Newest().Seq
		answered, err := books.Report(t.Context(), sender, report)
		require.NoError(t, err)
		defer func() { require.NoError(t, store.Forget(answered.ID)) }()
		stored, found, err := store.Get(t.Context(), answered.ID)
		require.NoError(t, err)
		require.True(t, found)
		want, err := json.Marshal(answered)
		require.NoError(t, err)
		got, err := json.Marshal(stored)
		require.NoError(t, err)
		require.Equal(t, string(want), string(got))
		require.Equal(t, answered.HasEnded(), log.Newest().Seq == before+1)
		if report.ExternalRef != "" {
			again, err := books.Report(t.Context(), sender, report)
			require.NoError(t, err, "a report may be sent twice")
			require.Equal(t, answered.ID, again.ID)
			require.LessOrEqual(t, log.Newest().Seq, before+1)
		}
	})
}

func FuzzOperation(f *testing.F) {
	f.Add(`{"type":"build","external_ref":"1","completed_at":"0001-01-01T00:00:01Z","duration_ms":5000}`)
	f.Add(`{"type":"a","status":"failed","error":"x\ny","started_at":"9999-12-31T23:59:59.9999Z","input":{"password":"x","a":[1e999,"\ud800<"]}}`)
	f.Add(`{"type":"a","external_ref":"\u0000","steps":[{"name":"s","status":"running","output":"pwd=x","progress":{"done":1,"total":0},"duration_ms":-1}]}`)
	storesAndReadsBack(f, intake.Operation)
}

func FuzzPipeline(f *testing.F) {
	f.Add(`{"number":7,"commit":"abc","status":"running","started":1,"workflows":[{"children":[{"name":"git","state":"failure","exit_code":1,"started":1,"finished":9223372036854775807}]}]}`)
	f.Add(`{"number":1,"status":"error","message":"m","finished":253402300799,"errors":[{"message":"bad\nyaml"}]}`)
	storesAndReadsBack(f, parsePipeline)
}
