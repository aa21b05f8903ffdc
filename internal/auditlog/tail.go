package auditlog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

// intactLength returns how much of a file precedes its damaged tail, and whether that part lacks its last line end.
// A crash leaves a torn last line, or NULs in any page that was not synced, so only after the line trustedSeq.
func intactLength(file io.ReaderAt, size int64, trustedSeq uint64) (intact int64, unterminated bool, err error) {
	intact = size
	if unterminated, err = lacksLineEnd(file, size); err != nil {
		return 0, false, err
	}
	err = logfiles.ReadBackward(file, size, func(last logfiles.Block) bool {
		if last.Data == nil && unterminated { // too long to read, which a tail of NULs can be
			intact = last.Offset
		}
		return false
	})
	if err != nil {
		return 0, false, err
	}
	err = logfiles.LinesBackward(file, intact, func(line logfiles.Line) bool {
		text, _, hasNUL := bytes.Cut(line.Text, []byte{0})
		switch {
		case line.IsFinished() && !hasNUL:
		case record.IsObject(record.Unpad(text)):
			intact = line.Offset + int64(len(text))
		case line.IsFinished() && line.Offset == 0 && chain.SeqOf(line.Text) == 0 && record.IsObject(record.Unpad(line.Text)):
			// A hole before an old line, left by truncation under its writer. Readers step over it.
		default:
			intact = line.Offset
			return true
		}
		return chain.SeqOf(text) > trustedSeq
	})
	if err != nil {
		return 0, false, err
	}
	unterminated, err = lacksLineEnd(file, intact)
	return intact, unterminated, err
}

func lacksLineEnd(file io.ReaderAt, size int64) (bool, error) {
	if size == 0 {
		return false, nil
	}
	var last [1]byte
	_, err := file.ReadAt(last[:], size-1)
	return last[0] != '\n', err
}

// mendTail moves a damaged tail to audit.damaged, and returns the file's new length.
func (w *writer) mendTail(size int64, trustedSeq uint64) (int64, error) {
	intact, unterminated, err := intactLength(w.file, size, trustedSeq)
	if err != nil {
		return 0, err
	}
	if intact < size {
		if err := w.saveDamaged(io.NewSectionReader(w.file, intact, size-intact)); err != nil {
			return 0, fmt.Errorf("save the log's damaged tail: %w", err)
		}
		if err := w.file.Truncate(intact); err != nil {
			return 0, err
		}
		w.noteRepair(record.CauseTornTail, fmt.Sprintf("moved a torn tail of %d bytes to audit.damaged", size-intact),
			record.Number("bytes", size-intact))
	}
	if unterminated {
		if _, err := w.file.Write([]byte("\n")); err != nil {
			return 0, err
		}
		intact++
	}
	return intact, nil
}

func (w *writer) saveDamaged(tail io.Reader) error {
	file, err := w.Disk().OpenFile(w.DamagedPath(), os.O_WRONLY|os.O_APPEND|os.O_CREATE, w.access.Mode)
	if err != nil {
		return err
	}
	w.access.Apply(file)
	info, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	if _, err = io.Copy(file, io.MultiReader(tail, bytes.NewReader([]byte("\n")))); err == nil {
		err = file.Sync()
	}
	if err != nil {
		_ = file.Truncate(info.Size()) // the tail is still in the log, and the next try saves it whole
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return w.Disk().SyncDir(w.Dir())
}
