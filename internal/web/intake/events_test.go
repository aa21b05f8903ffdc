package intake_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/testkit"
	"ops-controller/internal/web/intake"
)

const required = `"action":"a","resource":"r","result":"ok"`

var sender = auth.Caller{Principal: auth.Principal{Name: "backup"}, Actor: "backup", IP: "10.0.0.1"}

func TestMetadataKeepsEveryValueOnceAndNoSecret(t *testing.T) {
	entries, err := intake.Events([]byte(`{`+required+`,"size":1,"API_KEY":"x","ts":5,"ip":"forged",
		"metadata":{"size":2.50,"occurred_at":"mine","list":[{"Authorization":"x"}],"max_tokens":7}}`), sender, new(redact.Scrubber))
	require.NoError(t, err)
	log, options := testkit.OpenLog(t)
	require.NoError(t, log.Record(entries[0]))
	assert.Equal(t, []string{`{"size":2.50,"occurred_at":"mine","list":[{"Authorization":"[redacted]"}],"max_tokens":7,` +
		`"size_2":1,"API_KEY":"[redacted]","occurred_at_2":5,"ip":"forged"}`}, testkit.Pluck(t, options.Path, "metadata"))
	assert.Equal(t, []string{"10.0.0.1"}, testkit.Pluck(t, options.Path, "ip"))
}

func TestRefusalsNameTheEventAndTheCause(t *testing.T) {
	for body, want := range map[string]string{
		"":                                 "no event",
		"[]":                               "no event",
		"{" + required + "}\n\n{broken":    "begins on line 3",
		"[{" + required + "},7]":           "Event 2: it must be a JSON object",
		`{"action":" ","resource":"r"}`:    "action is required",
		"{" + required + `,"result":"so"}`: "use ok, error",
		"{" + required + `,"actor":{}}`:    "actor must be a string",
		"{" + required + `,"metadata":[]}`: "metadata must be an object",
	} {
		_, err := intake.Events([]byte(body), sender, new(redact.Scrubber))
		assert.ErrorContains(t, err, want, body)
	}
}

// Whatever is accepted becomes lines that another JSON parser reads, with the controller's own members intact.
func FuzzEvents(f *testing.F) {
	f.Add("{" + required + "}")
	f.Add("[{" + required + `,"principal":"admin","seq":1,"metadata":{"password":"x","a":[1e9,{"\u0000":"\ud800"}]}}]`)
	f.Add("{" + required + "}\n{" + required + `,"detail":"a\nb\u001b","ts":null}`)
	f.Fuzz(func(t *testing.T, body string) {
		if intake.CheckDepth([]byte(body)) != nil {
			return
		}
		entries, err := intake.Events([]byte(body), sender, new(redact.Scrubber))
		if err != nil {
			return
		}
		log, options := testkit.OpenLog(t)
		_, err = log.Append(entries...)
		require.NoError(t, err)
		content, err := os.ReadFile(options.Path)
		require.NoError(t, err)
		lines := strings.Split(strings.TrimSuffix(string(content), "\n"), "\n")
		require.Len(t, lines, len(entries))
		for i, line := range lines {
			var members map[string]json.RawMessage
			require.NoError(t, json.Unmarshal([]byte(line), &members))
			require.True(t, utf8.ValidString(line) && len(line) < record.MaxLineBytes)
			require.Equal(t, `"backup" true`, string(members["principal"])+" "+string(members["reported"]))
			require.Contains(t, []string{`"ok"`, `"error"`}, string(members["result"]))
			require.EqualValues(t, i+1, chain.SeqOf([]byte(line)))
		}
	})
}
