package logfiles

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func gzippedLines(t *testing.T, count int) []byte {
	var stored bytes.Buffer
	zip := gzip.NewWriter(&stored)
	for i := range count {
		_, _ = fmt.Fprintf(zip, "%0999d\n", i)
	}
	require.NoError(t, zip.Close())
	return stored.Bytes()
}

// archivedAs returns a segment whose file is not there if stored is nil.
func archivedAs(t *testing.T, stored []byte) *Segment {
	path := filepath.Join(t.TempDir(), "lines.gz")
	if stored != nil {
		require.NoError(t, os.WriteFile(path, stored, 0o600))
	}
	return &Segment{Path: path, compressed: true}
}

func TestReadingAheadGivesTheSameLinesAndErrors(t *testing.T) {
	whole := gzippedLines(t, 1000)
	flipped := bytes.Clone(whole)
	flipped[len(whole)/2]++
	for name, stored := range map[string][]byte{
		"whole": whole, "no lines": gzippedLines(t, 0), "cut": whole[:len(whole)/2], "no trailer": whole[:len(whole)-8], "flipped": flipped,
		"empty": {}, "plain": []byte("{}\n{}\n{}\n{}\n"), "gone": nil,
	} {
		segment := archivedAs(t, stored)
		var direct, early []byte
		into := func(content *[]byte) func(Block) bool {
			return func(block Block) bool {
				*content = append(*content, block.Data...)
				return true
			}
		}
		want := segment.Scan(0, SegmentEnd, into(&direct))
		assert.Equal(t, name == "whole" || name == "no lines", want == nil, name)
		ahead := segment.Ahead()
		assert.Equal(t, want, ahead.Scan(into(&early)), name)
		ahead.Close()
		assert.True(t, bytes.Equal(direct, early), name)
	}
}

func TestReadersShareOneBoundAndNoneWaitsForAnother(t *testing.T) {
	const lines = 8000
	segment := archivedAs(t, gzippedLines(t, lines))
	synctest.Test(t, func(t *testing.T) {
		// Only on a channel that was made in here does a goroutine count as waiting.
		defer func(shared chan struct{}) { spareChunks = shared }(spareChunks)
		spareChunks = make(chan struct{}, cap(spareChunks))

		idle := segment.Ahead()
		synctest.Wait()
		assert.Len(t, idle.filled, ownChunks+cap(spareChunks))
		busy, size := segment.Ahead(), 0
		require.NoError(t, busy.Scan(func(block Block) bool {
			size += len(block.Data)
			return true
		}))
		assert.Equal(t, lines*1000, size)
		busy.Close()
		idle.Close()
		assert.Empty(t, spareChunks)
	})
}
