package operation_test

import (
	"database/sql"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/redact"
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
		ID: "1", Input: []byte(`{"password":"hunter22"}`), Error: "push: https://bob:hunter22@git\n" + strings.Repeat("x", 20_000),
	}, nil))
	op, _, err := store.Get(t.Context(), "1")
	require.NoError(t, err)
	assert.NotContains(t, op.Error, "\n")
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
