package auditlog

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"

	"ops-controller/internal/auditlog/logfiles"
)

// Release removes the held files before position, which a forwarder has sent, and then the oldest of
// the others until at most maxBytes are left. It returns how many bytes went unsent.
func (l *Log) Release(position logfiles.Position, maxBytes int64) (unsent int64, err error) {
	if l.options.ArchiveDir != "" {
		return 0, nil // the archive takes held files, and the forwarder reads them there
	}
	snapshot, err := l.Snapshot()
	if err != nil {
		return 0, err
	}
	defer snapshot.Close()
	segments, err := snapshot.Segments()
	if err != nil {
		return 0, err
	}
	needed, found, err := snapshot.Find(position)
	if err != nil {
		return 0, err
	}
	if !found {
		needed = len(segments)
	}
	keep := len(segments)
	for age, total := 0, int64(0); age < len(segments); age++ {
		segment := segments[age]
		if segment.ReadsBackward() {
			continue
		}
		info, err := l.options.Disk().Stat(segment.Path)
		if err != nil {
			return 0, err
		}
		if total += info.Size(); age > needed || total > maxBytes {
			keep = min(keep, age)
			if age < needed {
				unsent += info.Size()
			} else if age == needed {
				unsent += info.Size() - position.Offset
			}
		}
	}
	return unsent, l.dropHeld(segments[keep:])
}

// dropHeld removes held files, given newest first.
func (l *Log) dropHeld(segments []*logfiles.Segment) error {
	if len(segments) == 0 {
		return nil
	}
	newest, err := segments[0].Summarize(context.Background(), io.Discard)
	if err != nil {
		return err
	}
	return l.head.giveUp(newest.LastSeq, func() error {
		for _, segment := range slices.Backward(segments) {
			if err := l.options.Disk().Remove(segment.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		return nil
	})
}
