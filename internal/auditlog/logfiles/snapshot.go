package logfiles

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"
)

// Snapshot is the history as it stood at one moment. Appends and rotations do not change it.
// It serves one goroutine, and must be closed.
type Snapshot struct {
	layout Layout
	// segments is newest first. Those before audit.log.1 are listed only when a reader gets that far.
	segments []*Segment
	rotated  *Segment
	listed   bool
	// twin is the archived copy of audit.log.1, if there is one.
	twin    *Segment
	cleanup func()
}

// Snapshot reads a history that another process may be writing.
func (l Layout) Snapshot() (*Snapshot, error) {
	for range 1000 {
		snapshot, err := l.openSnapshot()
		if err != nil {
			return nil, err
		}
		if snapshot.isCurrent() {
			snapshot.leaveOutUnfinishedWrite()
			return snapshot, nil
		}
		snapshot.Close()
	}
	return nil, fmt.Errorf("%s rotates faster than it can be opened; ask the running controller instead", l.Path)
}

// SnapshotUpTo is for the writer, which keeps the files in place meanwhile. If audit.log is still the file
// that written describes, it is read only up to size.
func (l Layout) SnapshotUpTo(written fs.FileInfo, size int64) (*Snapshot, error) {
	snapshot, err := l.openSnapshot()
	if err != nil {
		return nil, err
	}
	if current := snapshot.current(); current != nil && written != nil && os.SameFile(current.info, written) {
		current.size = min(current.size, size)
	}
	return snapshot, nil
}

func (l Layout) openSnapshot() (*Snapshot, error) {
	current, err := l.OpenSegment(l.Path)
	if err != nil {
		return nil, err
	}
	s := &Snapshot{layout: l}
	if current != nil {
		s.segments = append(s.segments, current)
	}
	if s.rotated, err = l.OpenSegment(l.RotatedPath()); errors.Is(err, ErrNotAFile) {
		err = nil // it blocks rotation, but need not block readers
	}
	if s.rotated != nil {
		s.segments = append(s.segments, s.rotated)
	} else if err == nil {
		// Without audit.log.1, nothing would tell later where the older files end.
		err = s.listOlder()
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Opened returns audit.log or audit.log.1, by its path, or nil if it is not there.
func (s *Snapshot) Opened(path string) *Segment {
	for _, segment := range s.segments[:min(len(s.segments), 2)] {
		if segment.Path == path {
			return segment
		}
	}
	return nil
}

func (s *Snapshot) current() *Segment { return s.Opened(s.layout.Path) }

// isCurrent reports whether no rotation came between opening audit.log and opening the rest.
func (s *Snapshot) isCurrent() bool {
	info, err := s.layout.Disk().Stat(s.layout.Path)
	if s.current() == nil {
		return err != nil
	}
	return err == nil && os.SameFile(info, s.current().info)
}

// leaveOutUnfinishedWrite tells a write in progress, which soon ends, from a torn line, which stays.
func (s *Snapshot) leaveOutUnfinishedWrite() {
	current := s.current()
	if current == nil {
		return
	}
	var last Line
	_ = LinesBackward(current.file, current.size, func(line Line) bool { // the reader will meet the error too
		last = line
		return false
	})
	if last.End == 0 || last.IsFinished() {
		return
	}
	time.Sleep(50 * time.Millisecond)
	if info, err := current.file.Stat(); err == nil && info.Size() != current.size {
		current.size = last.Offset
	}
}

// listOlder adds the held and the archived files that precede audit.log.1.
func (s *Snapshot) listOlder() error {
	// Files move from held to archived, so this order cannot miss one.
	held, err := s.layout.Shelf(s.layout.HeldDir())
	if err != nil {
		return err
	}
	older, err := s.layout.Shelf(s.layout.ArchiveDir)
	if err != nil && !isNotADirectory(s.layout, s.layout.ArchiveDir) {
		return fmt.Errorf("list the archive: %w", err)
	}
	for _, segment := range held {
		if IndexOf(older, segment.id) < 0 {
			older = append(older, segment)
		}
	}
	if s.rotated != nil && len(older) > 0 {
		id, err := s.rotated.Fingerprint()
		if err != nil {
			return err
		}
		if i := IndexOf(older, id); i >= 0 {
			older, s.twin = s.precedingTwin(older, i), older[i]
		}
	}
	slices.Reverse(older)
	s.segments, s.listed = append(s.segments, older...), true
	return nil
}

// precedingTwin returns the files to read besides audit.log.1, whose copy is older[twin].
func (s *Snapshot) precedingTwin(older []*Segment, twin int) []*Segment {
	if info, err := s.layout.Disk().Stat(s.rotated.Path); err == nil && os.SameFile(info, s.rotated.info) {
		// Nothing has rotated since, so files after the copy mean that audit.log.1 came from a backup.
		return slices.Delete(slices.Clone(older), twin, twin+1)
	}
	return older[:twin:twin]
}

// isNotADirectory reports whether path, or a parent of it, is a plain file. Such an archive holds nothing.
func isNotADirectory(l Layout, path string) bool {
	info, err := l.Disk().Stat(path)
	return errors.Is(err, syscall.ENOTDIR) || err == nil && !info.IsDir()
}

// Segment returns the file that is age files back from the newest, or nil past the oldest.
func (s *Snapshot) Segment(age int) (*Segment, error) {
	if age >= len(s.segments) && !s.listed {
		if err := s.listOlder(); err != nil {
			return nil, err
		}
	}
	if age >= len(s.segments) {
		return nil, nil
	}
	return s.segments[age], nil
}

// Segments returns every file, the newest first, so that a file's index is its age.
func (s *Snapshot) Segments() ([]*Segment, error) {
	_, err := s.Segment(len(s.segments))
	return s.segments, err
}

// Close releases the snapshot's files.
func (s *Snapshot) Close() {
	for _, segment := range s.segments {
		segment.Close()
	}
	if s.cleanup != nil {
		s.cleanup()
	}
}

// Twins returns audit.log.1 and its copy among the older files, which is not read, or nil if it has none.
func (s *Snapshot) Twins() (rotated, twin *Segment) { return s.rotated, s.twin }

// FirstChained returns the history's oldest line that has a seq, or nil.
func (s *Snapshot) FirstChained() (first []byte, err error) {
	segments, err := s.Segments()
	for i := len(segments) - 1; i >= 0 && first == nil && err == nil; i-- {
		first, err = segments[i].FirstChained()
	}
	return first, err
}
