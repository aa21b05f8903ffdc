// Package logfiles is the history's files as readers see them: where they are, in what order, and their lines.
package logfiles

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"ops-controller/internal/base/disk"
)

// Layout says where a history's files are.
type Layout struct {
	// Path is audit.log. Its folder holds all the rest but the archive.
	Path string
	// ArchiveDir is empty when there is no archive.
	ArchiveDir string
	// FS defaults to disk.OS.
	FS disk.FS
}

// HeadPath is the signed head's file.
func (l Layout) HeadPath() string { return l.Beside("audit.head") }

// KeyPath is where a generated signing key is kept.
func (l Layout) KeyPath() string { return l.Beside("audit.key") }

// Name is the log's file name.
func (l Layout) Name() string { return filepath.Base(l.Path) }

// Dir is the data folder.
func (l Layout) Dir() string { return filepath.Dir(l.Path) }

// Beside names a file in the data folder.
func (l Layout) Beside(name string) string { return filepath.Join(l.Dir(), name) }

// RotatedPath is audit.log.1.
func (l Layout) RotatedPath() string { return l.Path + ".1" }

// HeldDir has the files that were pushed out of audit.log.1 and are still needed.
func (l Layout) HeldDir() string { return l.Beside("audit.held") }

// DamagedPath has the torn bytes that were cut from the log.
func (l Layout) DamagedPath() string { return l.Beside("audit.damaged") }

// Disk is the file system that the files are on.
func (l Layout) Disk() disk.FS { return cmp.Or(l.FS, disk.OS) }

const nameTimeLayout = "20060102T150405Z"

// shelvedName matches held files, and archived files, whose names also give their range of time and seq.
var shelvedName = regexp.MustCompile(
	`^audit-(\d{9,18})(?:-(\d{8}T\d{6}Z)-(\d{8}T\d{6}Z)-seq(\d{1,18}))?-([0-9a-f]{16})-([0-9a-f]{16})\.jsonl(\.gz)?$`)

// Summary is what an archived file's name says of its lines.
type Summary struct {
	Earliest, Latest time.Time // rounded down to the second
	LastSeq          uint64
}

// heldName names a file in the held folder.
func heldName(ordinal uint64, id Fingerprint) string {
	return fmt.Sprintf("audit-%09d-%s-%s.jsonl", ordinal, id.key, id.tail)
}

// archivedName names a file in the archive.
func archivedName(ordinal uint64, id Fingerprint, s Summary) string {
	return fmt.Sprintf("audit-%09d-%s-%s-seq%d-%s-%s.jsonl.gz", ordinal,
		s.Earliest.UTC().Format(nameTimeLayout), s.Latest.UTC().Format(nameTimeLayout), s.LastSeq, id.key, id.tail)
}

// Shelf lists the segments in the archive or the held folder, oldest first. A missing folder has none.
func (l Layout) Shelf(dir string) ([]*Segment, error) {
	segments, err := l.listShelf(dir)
	if err != nil || len(segments) == 0 {
		return nil, err
	}
	newest := segments[len(segments)-1].ordinal
	if newest-segments[0].ordinal+1 == uint64(len(segments)) {
		return segments, nil
	}
	// A listing can miss a file that is added meanwhile, yet show a later one. A second listing cannot.
	segments, err = l.listShelf(dir)
	return slices.DeleteFunc(segments, func(s *Segment) bool { return s.ordinal > newest }), err
}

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
		parts := shelvedName.FindStringSubmatch(entry.Name())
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
	if len(shelf) == 0 {
		return 1
	}
	return shelf[len(shelf)-1].ordinal + 1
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
