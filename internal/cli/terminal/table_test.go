package terminal

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestColumnsAlignByWhatTheTerminalDraws(t *testing.T) {
	var screen strings.Builder
	table := (&Output{out: &screen}).Table("", "NAME", "NOTE")
	table.Row(Plain("日本語", "wide")...)
	table.Row(Plain("e\u0301", "combined")...)
	table.Row(Plain("a\nb", "")...)
	table.Flush()
	assert.Equal(t, "NAME    NOTE\n日本語  wide\ne\u0301       combined\na\\nb\n", screen.String())
	assert.Equal(t, "日…", fit("日本語", 4))
}

func TestATableFitsTheScreenAndLaterRowsDoNotDrift(t *testing.T) {
	var screen strings.Builder
	table := (&Output{out: &screen, Width: 30}).Table("", "ID", "NAME", "NOTE").KeepWhole(0)
	table.Row(Plain("0123456789ABCDEFGH", "a-name-that-is-long", "words that go below their row")...)
	table.Flush()
	table.Row(Plain("1", "another-name-that-is-longer", "")...)
	table.Flush()
	assert.Equal(t, `ID                  NAME
0123456789ABCDEFGH  a-name-th…
    words that go below their
    row
1                   another-n…
`, screen.String())
}
