package logfiles

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/textfile"
)

// StandardInput is the path that stands for a log on standard input.
const StandardInput = "-"

const tarMagicEnd = 262

var gzipMagic = []byte{0x1f, 0x8b}

// IsCopy reports whether the layout's file must be decoded first, and so cannot be a log in use.
func (l Layout) IsCopy() bool {
	if info, err := os.Stat(l.Path); l.Path == StandardInput || err == nil && !info.Mode().IsRegular() {
		return true
	}
	file, err := os.Open(l.Path)
	if err != nil {
		return false
	}
	defer file.Close()
	start := make([]byte, sniffBytes)
	n, _ := io.ReadFull(file, start)
	return bytes.HasPrefix(start[:n], gzipMagic) || !textfile.IsPlainUTF8(start[:n]) || l.isBrought() && reshaperFor(start[:n]) != nil
}

// isBrought reports whether the file is no controller's own log, which is only ever read as the controller would read it.
func (l Layout) isBrought() bool {
	if !l.IsNamed {
		return false
	}
	_, err := os.Stat(l.HeadPath())
	return err != nil || l.Name() != "audit.log"
}

// SnapshotOfFile reads a log as a person brings it: in place with its older files, or as a copy
// that is gzipped, in UTF-16 or on a pipe. Unlike Snapshot, it fails if there is no log at all.
func (l Layout) SnapshotOfFile(stdin io.Reader) (*Snapshot, error) {
	if !l.IsCopy() {
		_, err := os.Stat(l.Path)
		if _, rotatedErr := os.Stat(l.RotatedPath()); err != nil && rotatedErr != nil {
			return nil, err
		}
		return l.Snapshot()
	}
	if l.Path != StandardInput {
		file, err := os.Open(l.Path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		stdin = file
	}
	snapshot, err := l.spool(stdin)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", l.Path, err)
	}
	return snapshot, nil
}

// spool decodes source into a temporary file, which can be read backwards in bounded memory.
func (l Layout) spool(source io.Reader) (*Snapshot, error) {
	buffered := bufio.NewReader(source)
	if start, _ := buffered.Peek(len(gzipMagic)); bytes.Equal(start, gzipMagic) {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, err
		}
		buffered = bufio.NewReader(unzipped)
	}
	if start, _ := buffered.Peek(tarMagicEnd); len(start) == tarMagicEnd && bytes.HasSuffix(start, []byte("\x00ustar")) {
		return nil, errors.New("it is a tar file; unpack it, and name the audit.log in it")
	}
	scratch, err := os.CreateTemp("", "ops-controller-*.jsonl")
	if err != nil {
		return nil, err
	}
	remove := func() { _ = os.Remove(scratch.Name()) }
	// Unix lets the open file outlive its name. Windows refuses, and removes it on Close instead.
	defer remove()
	err = copyAsLines(scratch, textfile.NewReader(buffered))
	if err := errors.Join(err, scratch.Close()); err != nil {
		return nil, err
	}
	segment, err := Layout{FS: disk.OS}.OpenSegment(scratch.Name())
	if segment == nil {
		return nil, errors.Join(err, os.ErrNotExist)
	}
	segment.Path = l.Path
	return &Snapshot{layout: l, segments: []*Segment{segment}, listed: true, cleanup: remove}, nil
}
