package logfiles

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/base/disk"
)

// SegmentEnd stands for the end of a segment, whatever its length.
const SegmentEnd = math.MaxInt64

// Segment is one file of the history.
type Segment struct {
	Path string
	// MayGrow, if set, is asked before a forward read takes memory for a line that is longer than a block. Without it, such reads take turns.
	MayGrow func() bool

	layout     Layout
	id         Fingerprint
	ordinal    uint64
	summary    Summary
	compressed bool
	copies     []string

	// audit.log and audit.log.1 change names, so they stay open. The others are opened for each read.
	file disk.File
	info fs.FileInfo
	size int64
}

// Fingerprint knows a file by its content, under any name and gzipped or not.
type Fingerprint struct {
	key  string // of the first line, so it holds while the file grows
	tail string // of the length and the last bytes
}

const fingerprintWindow = 1024

func shortHash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:8])
}

// OpenSegment returns nil for a file that is not there.
func (l Layout) OpenSegment(path string) (*Segment, error) {
	file, err := l.Disk().OpenFile(path, os.O_RDONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s: %w", path, ErrNotAFile)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &Segment{Path: path, layout: l, file: file, info: info, size: info.Size()}, nil
}

// ErrNotAFile means that a folder or a device has the name of one of the log's files.
var ErrNotAFile = errors.New("not a regular file")

// Close releases an open segment. It may be nil.
func (s *Segment) Close() {
	if s != nil && s.file != nil {
		_ = s.file.Close()
	}
}

// key returns the part of the fingerprint that is known from the file's first line on.
func (s *Segment) key() (string, error) {
	if s.id.key == "" {
		start := make([]byte, min(s.size, fingerprintWindow))
		if _, err := s.file.ReadAt(start, 0); err != nil {
			return "", fmt.Errorf("read %s: %w", s.Path, err)
		}
		first, _, _ := bytes.Cut(start, []byte("\n"))
		s.id.key = shortHash(first)
	}
	return s.id.key, nil
}

// Fingerprint identifies the segment's content.
func (s *Segment) Fingerprint() (Fingerprint, error) {
	if _, err := s.key(); err != nil || s.id.tail != "" {
		return s.id, err
	}
	end := make([]byte, min(s.size, fingerprintWindow))
	if _, err := s.file.ReadAt(end, s.size-int64(len(end))); err != nil {
		return s.id, fmt.Errorf("read %s: %w", s.Path, err)
	}
	s.id.tail = shortHash(fmt.Append(end, s.size))
	return s.id, nil
}

// Overlaps reports whether the segment may have a line from since up to until. A zero time is no bound.
func (s *Segment) Overlaps(since, until time.Time) bool {
	if s.summary.Latest.IsZero() {
		return true
	}
	return (since.IsZero() || since.Before(s.summary.Latest.Add(time.Second))) &&
		(until.IsZero() || s.summary.Earliest.Before(until))
}

// EndsBy reports whether the segment is known to have no line after seq, which is never so for seq 0.
func (s *Segment) EndsBy(seq uint64) bool { return s.compressed && seq > 0 && s.summary.LastSeq <= seq }

// IsArchived reports whether it is gzipped in the archive.
func (s *Segment) IsArchived() bool { return s.compressed }

// Indexes returns its layout's.
func (s *Segment) Indexes() *Indexes { return s.layout.Indexes }

// ReadsBackward reports whether Backward may be used. Held and archived files are read forward only.
func (s *Segment) ReadsBackward() bool { return s.file != nil }

// Backward passes the lines before end to visit, the last block first, until visit returns false.
func (s *Segment) Backward(end int64, visit func(Block) bool) error {
	if err := ReadBackward(s.file, min(end, s.size), visit); err != nil {
		return fmt.Errorf("read %s: %w", s.Path, err)
	}
	return nil
}

// LineStart returns the first offset from this one on at which a line of an open segment begins, or -1 if none is near.
func (s *Segment) LineStart(offset int64) (int64, error) {
	if offset <= 0 {
		return 0, nil
	}
	const near = 4 << 10
	window := blockBuffers.Get().(*[blockSize]byte)
	defer blockBuffers.Put(window)
	n, err := s.file.ReadAt(window[:min(near, s.size-offset+1)], offset-1)
	if found := bytes.IndexByte(window[:n], '\n'); found >= 0 {
		return offset + int64(found), nil
	}
	return -1, s.readError(err)
}

// Forward passes the lines from start up to end to visit, until visit returns false.
// It fails with fs.ErrNotExist if the file has been dropped since it was listed.
// A damaged file that an admin has acknowledged just ends where it can no longer be read.
func (s *Segment) Forward(start, end int64, visit func(Block) bool) error {
	err := s.Scan(start, end, visit)
	if s.compressed && IsDamage(err) {
		signed, _ := s.layout.ReadSigned(s.layout.HeadPath()) // whether that head is genuine is for verify to say
		if slices.ContainsFunc(chain.Peek(signed).Accepted, func(a chain.Acceptance) bool { return a.Wanted == s.AsUnreadable().Wanted }) {
			return nil
		}
	}
	return err
}

// IsDamage tells a file's wrong content from a failure to get at it.
func IsDamage(err error) bool {
	_, isDisk := errors.AsType[syscall.Errno](err)
	return err != nil && !isDisk && !errors.Is(err, fs.ErrNotExist)
}

// AsUnreadable names the break that this file is if it cannot be read.
func (s *Segment) AsUnreadable() chain.Break {
	return chain.BreakOver(chain.BreakUnreadable, []byte(filepath.Base(s.Path)))
}

// Scan is Forward, but forgives no damage.
func (s *Segment) Scan(start, end int64, visit func(Block) bool) error {
	return s.Read(start, func(content io.Reader) error {
		return readForward(io.LimitReader(content, end-start), start, s.MayGrow, visit)
	})
}

// Read gives use the segment's plain bytes from start on.
func (s *Segment) Read(start int64, use func(io.Reader) error) error {
	if s.file != nil {
		return s.readError(use(io.NewSectionReader(s.file, start, max(s.size-start, 0))))
	}
	file, err := s.layout.Disk().OpenFile(s.Path, os.O_RDONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		if moved := s.movedTo(); moved != nil {
			return moved.Read(start, use)
		}
	}
	if err != nil {
		return err
	}
	defer file.Close()
	if !s.compressed {
		return s.readError(use(io.NewSectionReader(file, start, SegmentEnd-start)))
	}
	return s.readError(unzip(file, func(content io.Reader) error {
		if _, err := io.CopyN(io.Discard, content, start); err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		return use(content)
	}))
}

// movedTo returns the archived file that a held one has become, or nil.
func (s *Segment) movedTo() *Segment {
	if s.compressed {
		return nil
	}
	archived, _ := s.layout.Shelf(s.layout.ArchiveDir)
	if i := IndexOf(archived, s.id); i >= 0 && archived[i].Path != s.Path {
		return archived[i]
	}
	return nil
}

// Pin returns the segment's file, open, with its bytes as they are stored. It fails with fs.ErrNotExist if that is gone.
func (s *Segment) Pin() (*Segment, error) {
	if s.file != nil {
		return s, nil
	}
	opened, err := s.layout.OpenSegment(s.Path)
	if opened != nil || err != nil {
		return opened, err
	}
	if moved := s.movedTo(); moved != nil {
		return moved.Pin()
	}
	return nil, s.readError(fs.ErrNotExist)
}

func (s *Segment) readError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("read %s: %w", s.Path, err)
}

// Size is the length of an open segment.
func (s *Segment) Size() int64 { return s.size }

// ReadAt reads an open segment.
func (s *Segment) ReadAt(data []byte, offset int64) (int, error) { return s.file.ReadAt(data, offset) }

// Stat describes the segment's file: an open one as it was when it was opened.
func (s *Segment) Stat() (fs.FileInfo, error) {
	if s.info != nil {
		return s.info, nil
	}
	return s.layout.Disk().Stat(s.Path)
}

// Is reports whether an open segment is the file that info describes.
func (s *Segment) Is(info fs.FileInfo) bool { return os.SameFile(s.info, info) }
