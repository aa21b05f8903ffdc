package logfiles

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// bothWays returns a file's lines as offset:text, read forward and read backward.
func bothWays(t *testing.T, content []byte) (forward, backward []string) {
	t.Helper()
	describe := func(block Block) (lines []string) {
		if block.Data == nil {
			return []string{fmt.Sprint(block.Offset, ":too long")}
		}
		for line := range block.Lines() {
			lines = append(lines, fmt.Sprintf("%d:%d:%.20s", line.Offset, len(line.Text), line.Text))
		}
		return lines
	}
	require.NoError(t, readForward(bytes.NewReader(content), 0, nil, func(block Block) bool {
		forward = append(forward, describe(block)...)
		return true
	}))
	require.NoError(t, ReadBackward(bytes.NewReader(content), int64(len(content)), func(block Block) bool {
		backward = append(describe(block), backward...)
		return true
	}))
	return forward, backward
}

func TestHugeLineDoesNotHideItsNeighbours(t *testing.T) {
	large, tooLarge := strings.Repeat("x", 3<<20), strings.Repeat("y", 8<<20+7)
	forward, backward := bothWays(t, []byte("a\n"+large+"\nb\n"+tooLarge+"\nc\n"))
	assert.Equal(t, []string{
		"0:1:a", "2:3145728:" + large[:20], "3145731:1:b", "3145733:too long", fmt.Sprint(3145733+len(tooLarge)+1, ":1:c"),
	}, forward)
	assert.Equal(t, forward, backward)
}

func TestNoLineIsReadBackwardThatIsTooLongForward(t *testing.T) {
	for length := MaxReadableLine - 2; length <= MaxReadableLine+1; length++ {
		for _, form := range []string{"%s", "%s\n", "a\n%s", "%s\nb"} {
			forward, backward := bothWays(t, fmt.Appendf(nil, form, strings.Repeat("x", length)))
			for _, line := range backward {
				assert.True(t, slices.Contains(forward, line) || strings.HasSuffix(line, "too long"), "%d in %q", length, form)
			}
		}
	}
}

type countingReader struct {
	io.ReaderAt
	bytes int
}

func (r *countingReader) ReadAt(data []byte, offset int64) (int, error) {
	r.bytes += len(data)
	return r.ReaderAt.ReadAt(data, offset)
}

func TestNewestLinesCostTheSameInAnyFile(t *testing.T) {
	cost := func(lines int) int {
		content := strings.Repeat(strings.Repeat("x", 399)+"\n", lines)
		reader, seen := &countingReader{ReaderAt: strings.NewReader(content)}, 0
		require.NoError(t, LinesBackward(reader, int64(len(content)), func(Line) bool { seen++; return seen < 50 }))
		return reader.bytes
	}
	assert.Equal(t, cost(1000), cost(100_000))
}

func FuzzLineReader(f *testing.F) {
	for _, seed := range []string{"", "\n", "a", "a\r\n\r\nb\r", `{"ts": "2026-02-28T12:34:56.789012Z", "resource": "caf\u00e9"}` + "\n", "{\"a\":\"\xff\"}\n{\"a\":01}\n{}{}\n"} {
		f.Add([]byte(seed), uint16(0))
		f.Add([]byte(seed), uint16(firstBlockSize-2))
	}
	f.Fuzz(func(t *testing.T, data []byte, padding uint16) {
		// Padding on both sides moves the data across the borders of blocks.
		pad := bytes.Repeat([]byte("-"), int(padding))
		content := slices.Concat(pad, data, pad)
		var want []string
		offset := 0
		for line := range bytes.Lines(content) {
			text := line
			if cut, ended := bytes.CutSuffix(line, []byte("\n")); ended {
				text = bytes.TrimSuffix(cut, []byte("\r"))
			}
			want = append(want, fmt.Sprintf("%d:%d:%.20s", offset, len(text), text))
			offset += len(line)
		}
		forward, backward := bothWays(t, content)
		require.Equal(t, want, forward)
		require.Equal(t, want, backward)

		for line := range bytes.Lines(data) {
			line = record.Unpad(bytes.TrimSuffix(line, []byte("\n")))
			require.Equal(t, bytes.HasPrefix(line, []byte("{")) && utf8.Valid(line) && json.Valid(line), record.IsObject(line), "%q", line)
			chain.SeqOf(line)
			record.TimeOf(line)
		}
	})
}

func TestReadersTakeTurnsAtALongLineButNotAtOthers(t *testing.T) {
	for length, takesTheTurn := range map[int]bool{64 << 10: false, 300 << 10: true} {
		content := []byte("a\n" + strings.Repeat("x", length) + "\n")
		visit := func(block Block) bool {
			if len(block.Data) >= length {
				isFree := longLineTurn.TryLock()
				if assert.Equal(t, takesTheTurn, !isFree); isFree {
					longLineTurn.Unlock()
				}
			}
			return true
		}
		require.NoError(t, readForward(bytes.NewReader(content), 0, nil, visit))
		require.NoError(t, ReadBackward(bytes.NewReader(content), int64(len(content)), visit))
	}
}
