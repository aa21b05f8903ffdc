package logfiles

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"ops-controller/internal/base/lazy"
)

const nameTimeLayout = "20060102T150405Z"

// shelvedName matches held files, and archived files, whose names also give their range of time and seq.
var shelvedName = lazy.Regexp(
	`^audit-(\d{9,18})(?:-(\d{8}T\d{6}Z)-(\d{8}T\d{6}Z)-seq(\d{1,18}))?-([0-9a-f]{16})-([0-9a-f]{16})\.jsonl(\.gz)?$`)

// heldName names a file in the held folder.
func heldName(ordinal uint64, id Fingerprint) string {
	return fmt.Sprintf("audit-%09d-%s-%s.jsonl", ordinal, id.key, id.tail)
}

// archivedName names a file in the archive.
func archivedName(ordinal uint64, id Fingerprint, s Summary) string {
	return fmt.Sprintf("audit-%09d-%s-%s-seq%d-%s-%s.jsonl.gz", ordinal,
		s.Earliest.UTC().Format(nameTimeLayout), s.Latest.UTC().Format(nameTimeLayout), s.LastSeq, id.key, id.tail)
}

// Shelf lists the segments in the archive or the held folder, oldest first and each once. A missing folder has none.
func (l Layout) Shelf(dir string) ([]*Segment, error) {
	segments, err := l.listShelf(dir)
	if err != nil || len(segments) == 0 {
		return nil, err
	}
	newest := segments[len(segments)-1].ordinal
	for i, segment := range segments[1:] {
		if segment.ordinal != segments[i].ordinal+1 {
			// A listing can miss a file that is added meanwhile, yet show a later one. A second listing cannot.
			segments, err = l.listShelf(dir)
			segments = slices.DeleteFunc(segments, func(s *Segment) bool { return s.ordinal > newest })
			break
		}
	}
	return withoutCopies(inOrderOfSeq(segments)), err
}

// inOrderOfSeq sorts the files of folders that were merged, whose numbers say nothing of one another.
func inOrderOfSeq(segments []*Segment) []*Segment {
	if wereMerged(segments) {
		slices.SortStableFunc(segments, func(a, b *Segment) int {
			return cmp.Or(cmp.Compare(a.summary.LastSeq, b.summary.LastSeq), a.summary.Earliest.Compare(b.summary.Earliest))
		})
	}
	return segments
}

// wereMerged leaves alone one folder in which seqs were used twice, whose files are in the order of their writing.
func wereMerged(segments []*Segment) bool {
	seen := map[Fingerprint]bool{}
	for i, s := range segments {
		if seen[s.id] {
			return true
		}
		if seen[s.id] = true; i == 0 {
			continue
		}
		before := segments[i-1]
		goesBack := s.summary.LastSeq < before.summary.LastSeq
		if s.ordinal == before.ordinal || goesBack && (s.ordinal > before.ordinal+1 || s.summary.Latest.Before(before.summary.Latest)) {
			return true
		}
	}
	return false
}

// withoutCopies keeps one segment for a file that two merged folders both had.
func withoutCopies(segments []*Segment) []*Segment {
	first := make(map[Fingerprint]*Segment, len(segments))
	return slices.DeleteFunc(segments, func(s *Segment) bool {
		if kept := first[s.id]; kept != nil {
			kept.copies = append(kept.copies, s.Path)
			return true
		}
		first[s.id] = s
		return false
	})
}

// Paths returns the file of a segment on a shelf, after any copies of it there.
func (s *Segment) Paths() []string { return append(slices.Clone(s.copies), s.Path) }

func (l Layout) listShelf(dir string) ([]*Segment, error) {
	if dir == "" {
		return nil, nil
	}
	entries, err := l.Disk().ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var segments []*Segment
	for _, entry := range entries {
		parts := shelvedName().FindStringSubmatch(entry.Name())
		if parts == nil {
			continue
		}
		segment := &Segment{
			Path:       filepath.Join(dir, entry.Name()),
			layout:     l,
			id:         Fingerprint{key: parts[5], tail: parts[6]},
			compressed: parts[7] != "",
		}
		// Held files lack the middle parts, which then stay zero.
		segment.ordinal, _ = strconv.ParseUint(parts[1], 10, 64)
		segment.summary.Earliest, _ = time.Parse(nameTimeLayout, parts[2])
		segment.summary.Latest, _ = time.Parse(nameTimeLayout, parts[3])
		segment.summary.LastSeq, _ = strconv.ParseUint(parts[4], 10, 64)
		segments = append(segments, segment)
	}
	return segments, nil
}

// nextOrdinal is the number of the next file on a shelf.
func nextOrdinal(shelf []*Segment) uint64 {
	var highest uint64
	for _, segment := range shelf {
		highest = max(highest, segment.ordinal)
	}
	return highest + 1
}

// IndexOf returns where the segment with this fingerprint is, or -1.
func IndexOf(segments []*Segment, id Fingerprint) int {
	return slices.IndexFunc(segments, func(s *Segment) bool { return s.id == id })
}

// Archived returns the segment that a file becomes once it is published in the archive, after those on the shelf.
func (l Layout) Archived(shelf []*Segment, id Fingerprint, s Summary) *Segment {
	ordinal := nextOrdinal(shelf)
	return &Segment{Path: filepath.Join(l.ArchiveDir, archivedName(ordinal, id, s)), layout: l, id: id, ordinal: ordinal, summary: s, compressed: true}
}

// HeldPath returns where a file goes in the held folder, after those on the shelf.
func (l Layout) HeldPath(shelf []*Segment, id Fingerprint) string {
	return filepath.Join(l.HeldDir(), heldName(nextOrdinal(shelf), id))
}
