package backup

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
)

// history is a head and every file that goes with it. All are open, so no rotation or expiry can take one away.
type history struct {
	head     chain.Head
	snapshot *logfiles.Snapshot
	files    []*logfiles.Segment
	// isLive says that a controller is signing, so that lines past the head are younger than the backup.
	isLive bool
}

var errChanged = errors.New("the history's files change faster than they can be opened; try again when the log is quieter")

func pinHistory(options Options) (h *history, err error) {
	// A backup needs no key: it copies the head as it is, and verify judges it wherever it is unpacked.
	readHead := func() (chain.Head, error) {
		signed, err := options.ReadSigned(options.HeadPath())
		if err != nil {
			return chain.Head{}, err
		}
		return chain.Peek(signed), nil
	}
	isSigned := options.AwaitHead(options.Patience, readHead)
	for range 100 {
		signed, err := logfiles.OpenSigned(readHead, options.Snapshot)
		if err != nil {
			return nil, err
		}
		h = &history{head: signed.Head, snapshot: signed.Snapshot, isLive: isSigned && !signed.Head.Stopped}
		err = h.pin()
		if now, _ := readHead(); err == nil && (now.Start == h.head.Start || h.head.Start > h.head.Rotated) && now.Expired == h.head.Expired {
			return h, nil
		}
		if h.close(); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return nil, errChanged
}

func (h *history) pin() error {
	segments, err := h.snapshot.Segments()
	if err != nil {
		return err
	}
	if _, twin := h.snapshot.Twins(); twin != nil {
		segments = append(slices.Clip(segments), twin)
	}
	for _, segment := range segments {
		if segment, err = segment.Pin(); err != nil {
			return err
		}
		h.files = append(h.files, segment)
	}
	return nil
}

// requireArchive refuses a backup that would lack the whole archive, as when its folder is not named or not mounted.
func (h *history) requireArchive(layout logfiles.Layout) error {
	if archived, _ := layout.Shelf(layout.ArchiveDir); len(archived) == 0 && h.head.Archiving && h.head.Lowest() <= min(h.head.Archived, h.head.Rotated) {
		return fmt.Errorf("this log has an archive, but AUDIT_ARCHIVE_DIR=%q has none of its files; set AUDIT_ARCHIVE_DIR as the controller has it", layout.ArchiveDir)
	}
	return nil
}

func (h *history) close() {
	for _, file := range h.files {
		file.Close()
	}
	h.snapshot.Close()
}

func (h *history) pack(p *packer) error {
	for _, file := range h.files {
		name, size := filepath.Base(file.Path), file.Size()
		switch folder := filepath.Dir(file.Path); {
		case file.Path == p.Path:
			size = h.signedLength(file)
			_ = logfiles.LinesBackward(file, size, func(line logfiles.Line) bool { // packing will meet the error too
				p.contents.LastSeq = chain.SeqOf(line.Text)
				return p.contents.LastSeq == 0 && !line.IsFinished()
			})
			p.contents.LastSeq = max(p.contents.LastSeq, p.contents.SignedSeq)
		case file.Path == p.RotatedPath():
		case folder == p.HeldDir():
			name = filepath.Join(filepath.Base(folder), name)
		default:
			name = filepath.Join(archiveFolder, name)
		}
		info, _ := file.Stat() // an open file has it
		if err := p.pack(name, info, io.NewSectionReader(file, 0, size)); err != nil {
			return err
		}
	}
	info, err := os.Stat(p.HeadPath())
	if err != nil || h.head.Note == nil {
		return unlessGone(err)
	}
	return p.pack(filepath.Base(p.HeadPath()), info, io.NewSectionReader(bytes.NewReader(h.head.Note), 0, int64(len(h.head.Note))))
}

// signedLength leaves out what a running controller has written since its head, so that the backup is signed to its end.
func (h *history) signedLength(log *logfiles.Segment) int64 {
	length := log.Size()
	if h.isLive {
		_ = logfiles.LinesBackward(log, log.Size(), func(line logfiles.Line) bool { // packing will meet the error too
			isLater := chain.SeqOf(line.Text) > h.head.Newest.Seq || !line.IsFinished()
			if isLater {
				length = line.Offset
			}
			return isLater
		})
	}
	return length
}
