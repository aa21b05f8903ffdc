package query

import (
	"context"
	"path/filepath"
	"slices"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/watch"
)

// FileFollower reads a log that another process writes, through its rotations.
type FileFollower struct {
	Layout logfiles.Layout
	Filter Filter
	// Lines gets the last matches at once, and then each new one. The text is valid only during the call.
	Lines func(texts ...[]byte) error
	// Gap is told of lines that were rotated away before they could be read.
	Gap func(firstSeq, lastSeq uint64)

	position logfiles.Position
	lastSeq  uint64
}

// Run passes on the last few matches, and then each new one, until ctx ends.
func (f *FileFollower) Run(ctx context.Context, last int) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	cues := watch.Folder(ctx, filepath.Dir(f.Layout.Path), 250*time.Millisecond)
	if err := f.begin(ctx, last); err != nil {
		return err
	}
	s := newSieve(f.Filter)
	for range cues {
		if err := f.readOn(s); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// begin takes the first page and the place where it ends from one snapshot, so that no line falls between.
func (f *FileFollower) begin(ctx context.Context, last int) error {
	snapshot, err := f.Layout.SnapshotOfFile(nil)
	if err != nil {
		return err
	}
	defer snapshot.Close()
	page, err := lastMatches(ctx, snapshot, f.Filter, last)
	if err != nil {
		return err
	}
	slices.Reverse(page.Entries)
	if err := f.Lines(page.Entries...); err != nil {
		return err
	}
	f.position, f.lastSeq, err = snapshot.End()
	return err
}

func (f *FileFollower) readOn(s *sieve) error {
	snapshot, err := f.Layout.Snapshot()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	var lineErr error
	f.position, err = snapshot.LinesAfter(f.position, func(line logfiles.Line, _ logfiles.Position) bool {
		seq := chain.SeqOf(line.Text)
		if seq > 0 && seq <= f.lastSeq {
			return true // seen before the file was copied or replaced
		}
		if seq > f.lastSeq+1 && f.lastSeq > 0 {
			f.Gap(f.lastSeq+1, seq-1)
		}
		f.lastSeq = max(f.lastSeq, seq)
		if text, v := s.judge(line.Text); v == matched {
			lineErr = f.Lines(text)
		}
		return lineErr == nil
	})
	if lineErr != nil {
		return lineErr
	}
	return err
}
