package record_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/safetext"
)

func encode(e record.Entry) string {
	stamp := time.Date(2026, 2, 28, 12, 34, 56, 789_999_999, time.UTC).Format(record.TimeLayout)
	line, _ := chain.AppendLine(nil, stamp, e.AppendBody(nil, &redact.Scrubber{}), chain.Link{Seq: 41})
	return string(line)
}

func TestLineHasThePublishedForm(t *testing.T) {
	zeros := strings.Repeat("0", 64)
	assert.Equal(t,
		`{"ts":"2026-02-28T12:34:56.789Z","action":"restart","resource":"ollama","actor":"dashboard","result":"ok","detail":"",`+
			`"correlation_id":"req-1","metadata":{"duration_ms":412,"user_agent":"a<b>"},"resource_type":"service","project":"ai-toolkit",`+
			`"principal":"admin","ip":"172.18.0.4","execution_id":"e","operation_id":"o","reported":true,"seq":42,"prev":"`+zeros+"\"}\n",
		encode(record.Entry{
			Action: "restart", Resource: "ollama", Actor: "dashboard", Result: record.ResultOK, CorrelationID: "req-1",
			Metadata:     []record.Field{record.Number("duration_ms", 412), record.Text("user_agent", "a<b>")},
			ResourceType: "service", Project: "ai-toolkit", Principal: "admin", IP: "172.18.0.4",
			ExecutionID: "e", OperationID: "o", Reported: true,
		}))
	assert.Equal(t,
		`{"ts":"2026-02-28T12:34:56.789Z","action":"","resource":"","actor":"","result":"","detail":"","seq":42,"prev":"`+zeros+"\"}\n",
		encode(record.Entry{}))
}

func TestAnyTextStaysOneValueOnOneLine(t *testing.T) {
	hostile := rapid.SampledFrom([]string{"\n", "\r", `"`, `\`, "\x1b[2J", "\x00", "\xff", "\u009b", "\u2028", "\u202e", "\x7f", `","seq":1`, "é", "a"})
	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOf(hostile).Draw(t, "parts"), "")
		line := strings.TrimSuffix(encode(record.Entry{Actor: text, Metadata: []record.Field{record.Text(text, text)}}), "\n")

		require.True(t, utf8.ValidString(line))
		require.False(t, strings.ContainsFunc(line, safetext.IsControl), line)
		var got struct {
			Actor    string
			Metadata map[string]string
		}
		require.NoError(t, json.Unmarshal([]byte(line), &got))
		want := string([]rune(text))
		require.Equal(t, want, got.Actor)
		require.Equal(t, map[string]string{want: want}, got.Metadata)
		require.EqualValues(t, 42, chain.SeqOf([]byte(line)))
	})
}

func TestLongValuesAreCutAndMarked(t *testing.T) {
	huge := strings.Repeat("\x01é", 400_000)
	var many []record.Field
	for i := range 20_000 {
		many = append(many, record.Number(fmt.Sprint("key", i), i))
	}
	for name, entry := range map[string]record.Entry{
		"one value":   {Detail: huge},
		"every value": {Action: huge, Resource: huge, Actor: huge, Detail: huge, Project: huge, Metadata: []record.Field{record.Text(huge, huge)}},
		"nested JSON": {Detail: huge, Metadata: []record.Field{{Key: "list", JSON: []byte("[" + strings.Repeat("1,", 100_000) + "1]")}}},
		"many fields": {Detail: huge, Metadata: many},
	} {
		t.Run(name, func(t *testing.T) {
			entry.OperationID = "01HZX"
			line := []byte(encode(entry))
			assert.LessOrEqual(t, len(line), record.MaxLineBytes)
			require.True(t, json.Valid(line))
			assert.True(t, strings.HasSuffix(record.Parse(line).Get("detail").Str, safetext.CutMark))
			assert.True(t, record.Parse(line).Get("metadata.truncated").Bool())
			assert.Equal(t, "01HZX", record.Parse(line).Get("operation_id").Str)
		})
	}
}

func TestCredentialsNeverReachALine(t *testing.T) {
	line := encode(record.Entry{Resource: "https://user:hunter2@host/x", Metadata: []record.Field{record.Text("user_agent", "x?token=hunter2")}})
	assert.NotContains(t, line, "hunter2")
}
