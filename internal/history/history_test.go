package history

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/operation/ledger"
	"ops-controller/internal/testkit"
)

// download calls begun when its first bytes arrive.
type download struct {
	bytes int
	begun func()
}

func (d *download) Write(data []byte) (int, error) {
	d.begun()
	d.bytes += len(data)
	return len(data), nil
}

func TestAnExportEndsWhenItsTokensRightsChange(t *testing.T) {
	const lines, lineBytes = 100, 20_000
	log, _ := testkit.OpenLog(t)
	for range lines {
		require.NoError(t, log.Record(record.Entry{Action: "stop", Resource: "web", Detail: strings.Repeat("x", lineBytes)}))
	}
	auditor := auth.Principal{Name: "audit", Role: auth.Auditor}
	for change, later := range map[string]auth.Principal{
		"none": auditor, "removed": {}, "another role": {Name: "audit", Role: auth.Operator}, "narrowed": {Name: "audit", Role: auth.Auditor, Services: []string{"web"}},
	} {
		now := auditor
		caller := auth.Caller{Principal: auditor, Lookup: func() (auth.Principal, bool) { return now, now.Name != "" }}
		out := &download{begun: func() { now = later }}
		err := History{Ledger: &ledger.Ledger{Log: log}}.Export(t.Context(), caller, query.Filter{}, "jsonl", "", out)
		assert.Equal(t, change == "none", out.bytes > lines*lineBytes, change)
		assert.Equal(t, change == "none", err == nil, change)
	}
}
