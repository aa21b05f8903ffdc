package auditlog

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
func (l Layout) HeadPath() string { return l.beside("audit.head") }

// KeyPath is where a generated signing key is kept.
func (l Layout) KeyPath() string { return l.beside("audit.key") }

func (l Layout) dir() string               { return filepath.Dir(l.Path) }
func (l Layout) beside(name string) string { return filepath.Join(l.dir(), name) }
func (l Layout) rotatedPath() string       { return l.Path + ".1" }
func (l Layout) heldDir() string           { return l.beside("audit.held") }
func (l Layout) damagedPath() string       { return l.beside("audit.damaged") }
func (l Layout) fs() disk.FS               { return cmp.Or(l.FS, disk.OS) }

const nameTimeLayout = "20060102T150405Z"

// shelvedName matches held files, and archived files, whose names also give their range of time and seq.
var shelvedName = regexp.MustCompile(
	`^audit-(\d{9,18})(?:-(\d{8}T\d{6}Z)-(\d{8}T\d{6}Z)-seq(\d{1,18}))?-([0-9a-f]{16})-([0-9a-f]{16})\.jsonl(\.gz)?$`)

// summary is what an archived file's name says of its lines.
type summary struct {
	earliest, latest time.Time // rounded down to the second
	lastSeq          uint64
}

func heldName(ordinal uint64, id fingerprint) string {
	return fmt.Sprintf("audit-%09d-%s-%s.jsonl", ordinal, id.key, id.tail)
}

func archivedName(ordinal uint64, id fingerprint, s summary) string {
	return fmt.Sprintf("audit-%09d-%s-%s-seq%d-%s-%s.jsonl.gz", ordinal,
		s.earliest.UTC().Format(nameTimeLayout), s.latest.UTC().Format(nameTimeLayout), s.lastSeq, id.key, id.tail)
}

// shelf lists the segments in the archive or the held folder, oldest first. A missing folder has none.
func (l Layout) shelf(dir string) ([]*Segment, error) {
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
	entries, err := l.fs().ReadDir(dir)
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
			id:         fingerprint{key: parts[5], tail: parts[6]},
			compressed: parts[7] != "",
		}
		// Held files lack the middle parts, which then stay zero.
		segment.ordinal, _ = strconv.ParseUint(parts[1], 10, 64)
		segment.summary.earliest, _ = time.Parse(nameTimeLayout, parts[2])
		segment.summary.latest, _ = time.Parse(nameTimeLayout, parts[3])
		segment.summary.lastSeq, _ = strconv.ParseUint(parts[4], 10, 64)
		segments = append(segments, segment)
	}
	return segments, nil
}

func nextOrdinal(shelf []*Segment) uint64 {
	if len(shelf) == 0 {
		return 1
	}
	return shelf[len(shelf)-1].ordinal + 1
}

func indexOf(segments []*Segment, id fingerprint) int {
	return slices.IndexFunc(segments, func(s *Segment) bool { return s.id == id })
}
