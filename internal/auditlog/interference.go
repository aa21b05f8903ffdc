package auditlog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

// recentBytes covers what even a busy log gains between logrotate's copy and its truncation.
const recentBytes = 1 << 20

// overlapBytes is how much of a copy's end must match what was written.
const overlapBytes = 1024

func (w *writer) remember(data []byte) {
	if len(w.recent)+len(data) > 2*recentBytes {
		data = data[max(len(data)-recentBytes, 0):]
		keep := min(recentBytes-len(data), len(w.recent))
		w.recent = w.recent[:copy(w.recent, w.recent[len(w.recent)-keep:])]
	}
	w.recent = append(w.recent, data...)
}

// noteInterference records what another program did to audit.log, which now is as found says, or nil if gone.
func (w *writer) noteInterference(found fs.FileInfo, sameFile bool) {
	cause, what := record.CauseReplaced, "was replaced by another file"
	switch {
	case found == nil:
		cause, what = record.CauseRemoved, "was moved or removed"
	case sameFile && found.Size() < w.size:
		cause, what = record.CauseTruncated, fmt.Sprintf("was truncated from %d to %d bytes", w.size, found.Size())
	case sameFile:
		w.noteRepair(record.CauseForeignWrite, fmt.Sprintf("another program added %d bytes to the log", found.Size()-w.size))
		return
	}
	if oldest, ok := w.acceptOutsideRotation(found, cause == record.CauseTruncated); ok {
		w.noteRepair(cause, "the log "+what+" by a rotation from outside; the rotated file has all its lines",
			record.Number("rotated_from_seq", oldest))
		return
	}
	w.noteRepair(cause, fmt.Sprintf("the log %s after seq %d", what, w.tip.Seq))
}

// acceptOutsideRotation treats a log that logrotate moved or copied to audit.log.1 as one rotated here,
// and returns that file's first seq.
func (w *writer) acceptOutsideRotation(found fs.FileInfo, truncated bool) (firstSeq uint64, ok bool) {
	rotated, _ := w.OpenSegment(w.RotatedPath())
	if rotated == nil {
		return 0, false
	}
	defer rotated.Close()
	if truncated {
		ok = w.completeCopy(rotated, found.Size())
	} else {
		ok = rotated.Is(w.info)
	}
	if !ok {
		return 0, false
	}
	w.archiver.wake()
	if rotated, _ = w.OpenSegment(w.RotatedPath()); rotated == nil {
		return 0, false
	}
	defer rotated.Close()
	if firstSeq, _ = rotated.FirstSeq(); firstSeq > 0 && w.ArchiveDir == "" {
		if err := w.head.giveUp(firstSeq-1, func() error { return nil }); err != nil {
			w.Logger.Warn("cannot sign the audit log's new start", "error", err)
		}
	}
	return firstSeq, true
}

// completeCopy gives a copy of the log the lines that were written after it was made and then truncated away.
// kept is the length of the lines written since, which are still in audit.log.
func (w *writer) completeCopy(copied *logfiles.Segment, kept int64) bool {
	recentStart := w.size - int64(len(w.recent))
	from, to := copied.Size()-recentStart, int64(len(w.recent))-kept
	if from <= 0 && copied.Size() > 0 || from < 0 || to < from {
		last, err := copied.LastLink()
		return err == nil && last == w.tip
	}
	overlap := w.recent[max(from-overlapBytes, 0):from]
	if !holdsAt(copied, overlap, copied.Size()-int64(len(overlap))) || !holdsAt(w.file, w.recent[to:], 0) {
		return false
	}
	file, err := w.Disk().OpenFile(copied.Path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return from == to
	}
	_, err = file.Write(w.recent[from:to])
	return errors.Join(err, file.Sync(), file.Close(), w.Disk().SyncDir(w.Dir())) == nil
}

func holdsAt(file io.ReaderAt, want []byte, offset int64) bool {
	got := make([]byte, len(want))
	_, err := file.ReadAt(got, offset)
	return err == nil && bytes.Equal(got, want)
}
