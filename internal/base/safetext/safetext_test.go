package safetext

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCutKeepsCharactersWhole(t *testing.T) {
	assert.Equal(t, "éé"+CutMark, Cut("éééééééééé", len(CutMark)+5))
	assert.Equal(t, "short", Cut("short", 5))
}

func TestTerminalSpellsOutWhatWouldActOnIt(t *testing.T) {
	const hostile = "a\x1b]0;x\x07\u009b2J\u202e\r\n\tb\xff"
	assert.Equal(t, `a\u001b]0;x\u0007\u009b2J\u202e\u000d\n\u0009b`+"\ufffd", Terminal(hostile))
	assert.Equal(t, `a\u001b]0;x\u0007\u009b2J\u202e`+"\n\tb\ufffd", TerminalLines(hostile))
}
