package auditlog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"ops-controller/internal/auditlog/chain"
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
	case sameFile && found.Size() == w.size:
		w.noteRepair(record.CauseForeignWrite, "another program wrote over the end of the log")
		return
	case sameFile:
		w.noteRepair(record.CauseForeignWrite, fmt.Sprintf("another program added %d bytes to the log", found.Size()-w.size))
		return
	}
	if oldest, ok := w.acceptOutsideRotation(found, cause == record.CauseTruncated); ok {
		w.noteRepair(cause, "the log "+what+", in a rotation from outside; the rotated file has all its lines",
			record.Number("rotated_from_seq", oldest))
		return
	}
	w.noteRepair(cause, fmt.Sprintf("the log %s after seq %d", what, w.tip.Seq))
}

// takeBack returns the log to its path, over nothing or an empty file, if logrotate has set it aside.
// That happens to a log that was begun between logrotate's rename and its create, and which has acknowledged lines by then.
func (w *writer) takeBack() bool {
	isLog := func(path string) bool {
		info, err := w.Disk().Stat(path)
		return err == nil && os.SameFile(info, w.info) && info.Size() == w.size
	}
	found, err := w.Disk().Stat(w.Path)
	if isVacant := errors.Is(err, fs.ErrNotExist) || err == nil && found.Size() == 0 && !os.SameFile(found, w.info); !isVacant || isLog(w.RotatedPath()) {
		return false
	}
	entries, _ := w.Disk().ReadDir(w.Dir()) // or the loss is a break
	for _, entry := range entries {
		name := entry.Name()
		isSetAside := entry.Type().IsRegular() && strings.HasPrefix(name, w.Name()+"-") && strings.HasSuffix(name, ".backup")
		if isSetAside && isLog(w.Beside(name)) && w.renameInView(w.Beside(name), w.Path) == nil {
			w.noteRepair(record.CauseReplaced, "the log was set aside as "+name+", in a rotation from outside; it is back with all its lines")
			return true
		}
	}
	return false
}

const cannotKeep = "cannot keep a copy of a file that was rotated from outside; if it is replaced, verify reports its lines as missing"

// acceptOutsideRotation goes on after a log that logrotate moved or copied to audit.log.1, and returns that file's first seq.
// Anyone could do the same, so it ends no line's retention: the file that it replaced is saved in the held folder.
func (w *writer) acceptOutsideRotation(found fs.FileInfo, truncated bool) (firstSeq uint64, ok bool) {
	rotated, _ := w.OpenSegment(w.RotatedPath())
	if rotated == nil {
		return 0, false
	}
	var kept []byte
	if truncated {
		kept, ok = w.completeCopy(rotated, found.Size())
	} else {
		ok = rotated.Is(w.info) && rotated.Size() == w.size
	}
	if rotated.Close(); !ok {
		return 0, false
	}
	err := w.keepCopy(w.rotated)
	if w.holdRotated(); w.ArchiveDir == "" {
		err = errors.Join(err, w.keepCopy(w.rotated)) // in case the next time, no controller runs
	} else {
		end := w.tip
		if first, _, hasLine := bytes.Cut(kept, []byte("\n")); hasLine {
			end = chain.Before(first)
		}
		err = errors.Join(err, w.head.Change(func(h chain.Head) chain.Head { return h.Turn(end.Mark(), int64(len(kept))) }, nil))
		w.archiver.Wake()
	}
	if err != nil {
		w.Logger.Warn(cannotKeep, "error", err)
	}
	if w.rotated == nil {
		return 0, false
	}
	first, _ := w.rotated.FirstChained() // it is only shown
	return chain.SeqOf(first), true
}

// completeCopy gives a copy of the log the lines that were written after it was made and then truncated away.
// It returns the lines written since, which are the keptBytes that audit.log still has.
func (w *writer) completeCopy(copied *logfiles.Segment, keptBytes int64) (kept []byte, ok bool) {
	recentStart := w.size - int64(len(w.recent))
	from, to := copied.Size()-recentStart, int64(len(w.recent))-keptBytes
	if from <= 0 && copied.Size() > 0 || from < 0 || to < from {
		last, err := copied.Last(func([]byte) bool { return true })
		return nil, err == nil && chain.LinkOf(last) == w.tip && copied.Size() == w.size
	}
	overlap := w.recent[max(from-overlapBytes, 0):from]
	if !holdsAt(copied, overlap, copied.Size()-int64(len(overlap))) || !holdsAt(w.file, w.recent[to:], 0) {
		return nil, false
	}
	file, err := w.Disk().OpenFile(copied.Path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return w.recent[to:], from == to
	}
	_, err = file.Write(w.recent[from:to])
	return w.recent[to:], errors.Join(err, file.Sync(), file.Close(), w.Disk().SyncDir(w.Dir())) == nil
}

func holdsAt(file io.ReaderAt, want []byte, offset int64) bool {
	got := make([]byte, len(want))
	_, err := file.ReadAt(got, offset)
	return err == nil && bytes.Equal(got, want)
}
