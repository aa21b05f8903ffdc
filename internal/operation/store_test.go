package operation_test

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/operation"
)

func open(t *testing.T, path string) (*operation.Store, error) {
	store, err := operation.Open(path, new(redact.Scrubber), slog.New(slog.DiscardHandler))
	t.Cleanup(func() { _ = store.Close() })
	return store, err
}

func newStore(t *testing.T) (*operation.Store, string) {
	path := filepath.Join(t.TempDir(), "odd name?#%.db")
	store, err := open(t, path)
	require.NoError(t, err)
	return store, path
}

func TestListsFilterAndPageThroughEqualTimes(t *testing.T) {
	store, _ := newStore(t)
	for i := range 9 {
		require.NoError(t, store.Save(operation.Operation{
			ID: fmt.Sprint(i), Project: fmt.Sprint("p", i%2), Status: []operation.Status{operation.Failed, operation.Completed, operation.Cancelled}[i%3],
			Links: operation.Links{CommitSHA: fmt.Sprint("AB", i)}, StartedAt: operation.Time{Time: time.Date(2026, 3, 1+i/4, 0, 0, 0, 0, time.UTC)},
		}, nil))
	}
	for query, want := range map[string]string{
		"": "876543210", "status=failed": "630", "status=FAILED&status=cancelled&project=p0": "8620", "commit=ab7": "7", "commit=%25": "",
		"since=2026-03-02&until=2026-03-02": "7654", "project=p0'--": "",
	} {
		params, err := url.ParseQuery(query + "&limit=2")
		require.NoError(t, err)
		filter, err := operation.ParseFilter(params, time.Now())
		require.NoError(t, err)
		got := ""
		for more := true; more; more = filter.Cursor != "" {
			page, err := store.List(t.Context(), filter)
			require.NoError(t, err)
			for _, op := range page.Data {
				got += op.ID
			}
			filter.Cursor = page.NextCursor
		}
		assert.Equal(t, want, got, query)
	}
}

func TestPruningFreesTheSpaceAndSparesWhatIsOwedALine(t *testing.T) {
	store, path := newStore(t)
	for i := range 600 {
		require.NoError(t, store.Save(operation.Operation{ID: fmt.Sprint(i), ErrorDetail: strings.Repeat("x", 5000)}, nil))
	}
	require.NoError(t, store.Save(operation.Operation{ID: "owed"}, &operation.Debt{}))
	removed, err := store.Prune(t.Context(), time.Now().Add(time.Second))
	require.NoError(t, err)
	assert.EqualValues(t, 600, removed)
	for _, suffix := range []string{"", "-wal"} {
		info, err := os.Stat(path + suffix)
		require.NoError(t, err)
		assert.Less(t, info.Size(), int64(200<<10))
	}
}

func TestWhatIsStoredIsBoundedAndHasNoSecret(t *testing.T) {
	store, _ := newStore(t)
	require.NoError(t, store.Save(operation.Operation{
		ID: "1", Actor: strings.Repeat("a", 2000), Input: []byte(`{"password":"hunter22"}`), Error: "push: https://bob:hunter22@git\n" + strings.Repeat("x", 20_000),
	}, nil))
	op, _, err := store.Get(t.Context(), "1")
	require.NoError(t, err)
	assert.NotContains(t, op.Error, "\n")
	assert.Len(t, op.Actor, 1<<10)
	assert.Len(t, op.ErrorDetail, 10<<10)
	assert.NotContains(t, op.Error+op.ErrorDetail+string(op.Input), "hunter22")
}

func TestANewerSchemaIsRefusedAndLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "operations.db")
	db, err := sql.Open("sqlite", path)
	require.NoError(t, err)
	_, err = db.Exec("PRAGMA user_version = 99")
	require.NoError(t, err)
	require.NoError(t, db.Close())
	_, err = open(t, path)
	assert.ErrorIs(t, err, operation.ErrNewerSchema)
	aside, _ := filepath.Glob(path + ".damaged*")
	assert.Empty(t, aside)
}

func TestAnyOperationFitsItsBoundAndSaysThatItWasCut(t *testing.T) {
	store, _ := newStore(t)
	for _, unit := range []string{"<", "\x01", `"`} {
		long, _ := json.Marshal(strings.Repeat(unit, 70_000))
		text := strings.Repeat(unit, 11_000)
		step := operation.Step{Name: text[:300], Status: operation.Failed, Error: text[:300]}
		op := operation.Operation{ID: unit, Type: text, Actor: text, Error: text, Input: long, Output: long, Steps: slices.Repeat([]operation.Step{step}, 600)}
		op.Steps[0].Output = long
		require.NoError(t, store.Save(op, nil))
		stored, _, err := store.Get(t.Context(), unit)
		require.NoError(t, err)
		var document bytes.Buffer
		encoder := json.NewEncoder(&document)
		encoder.SetEscapeHTML(false)
		require.NoError(t, encoder.Encode(stored))
		assert.LessOrEqual(t, document.Len(), 256<<10+1)
		assert.True(t, stored.Truncated)
		assert.Contains(t, string(stored.Output), safetext.CutMark)
		assert.NotEmpty(t, stored.Steps)
	}
}

func TestARowThatCannotBeReadSpoilsOnlyItself(t *testing.T) {
	store, path := newStore(t)
	for _, id := range []string{"bad", "good"} {
		op := operation.Operation{ID: id, Type: "stop", Resource: "web", Status: operation.Running, Links: operation.Links{CommitSHA: "abc"}}
		require.NoError(t, store.Save(op, &operation.Debt{Line: record.Entry{Action: "stop", OperationID: id}}))
	}
	db, err := sql.Open("sqlite", "file:"+(&url.URL{Path: path}).EscapedPath())
	require.NoError(t, err)
	_, err = db.Exec(`UPDATE operations SET document = '{"started_at":', owed_line = 'torn' WHERE id = 'bad'`)
	require.NoError(t, errors.Join(err, db.Close()))

	page, err := store.List(t.Context(), operation.Filter{Limit: 10})
	require.NoError(t, err)
	require.Len(t, page.Data, 2)
	bad := page.Data[1]
	assert.Equal(t, []string{"bad", "stop", "web"}, []string{bad.ID, bad.Type, bad.Resource})
	assert.True(t, bad.Truncated)
	_, _, err = store.EarliestWithCommit(t.Context(), operation.Operation{Links: operation.Links{CommitSHA: "abc"}})
	require.NoError(t, err)
	owed, err := store.Owing(t.Context())
	require.NoError(t, err)
	for _, one := range owed {
		assert.Equal(t, "stop "+one.ID, one.Line.Action+" "+one.Line.OperationID)
	}
	assert.Len(t, owed, 2)
	aside, _ := filepath.Glob(path + ".damaged*")
	assert.Empty(t, aside)
}

func TestARunningOperationKeepsItsIntentWhenTheDatabaseIsSetAside(t *testing.T) {
	store, path := newStore(t)
	for i := range 200 { // more than the cache holds, so that the damage is met
		require.NoError(t, store.Save(operation.Operation{ID: fmt.Sprint(i), ErrorDetail: strings.Repeat("x", 10_000)}, nil))
	}
	op, intent := operation.Operation{ID: "running", Status: operation.Running}, &operation.Debt{Line: record.Entry{Action: "stop", OperationID: "running"}}
	store.Track(op, intent, nil)
	require.NoError(t, store.Save(op, intent))
	for _, suffix := range []string{"", "-wal"} {
		info, err := os.Stat(path + suffix)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path+suffix, bytes.Repeat([]byte("?"), int(info.Size())), 0o600))
	}
	_, err := store.List(t.Context(), operation.Filter{Limit: 1000})
	require.NoError(t, err)
	aside, _ := filepath.Glob(path + ".damaged*")
	require.NotEmpty(t, aside)
	owed, err := store.Owing(t.Context())
	require.NoError(t, err)
	require.Len(t, owed, 1)
	assert.Equal(t, *intent, owed[0].Debt)
}
