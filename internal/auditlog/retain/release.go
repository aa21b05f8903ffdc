package retain

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/disk"
)

// spooled is a held file as a forwarder sees it.
type spooled struct {
	*logfiles.Segment
	bytes, unsent int64
	// isSent says that the forwarder has moved on to a later file.
	isSent bool
}

// Release removes the held files before position, which a forwarder has sent, and then the oldest of
// the others until at most maxBytes are left. It returns how many bytes went unsent.
func (h *History) Release(ctx context.Context, position logfiles.Position, maxBytes int64) (unsent int64, err error) {
	if h.ArchiveDir != "" {
		return 0, nil // the archive takes held files, and the forwarder reads them there
	}
	spool, total, err := h.spool(position)
	if err != nil || len(spool) == 0 || !spool[0].isSent && total <= maxBytes {
		return 0, err
	}
	// Padding a file must not push others out, so only its lines count.
	for i, file := range spool {
		if found, proven := h.prove(ctx, file.Segment); proven {
			spool[i].bytes, total = found.bytes, total-file.bytes+found.bytes
		}
	}
	for _, file := range spool {
		if !file.isSent && total <= maxBytes {
			break
		}
		dropped, err := h.dropHeld(ctx, file.Segment, total > maxBytes)
		if err != nil {
			return unsent, err
		}
		if total -= file.bytes; dropped {
			unsent += file.unsent
		}
	}
	return unsent, nil
}

// spool lists the held files, oldest first.
func (h *History) spool(position logfiles.Position) (spool []spooled, total int64, err error) {
	snapshot, err := h.Open()
	if err != nil {
		return nil, 0, err
	}
	defer snapshot.Close()
	segments, err := snapshot.Segments()
	if err != nil {
		return nil, 0, err
	}
	needed, found, err := snapshot.Find(position)
	if err != nil {
		return nil, 0, err
	}
	if !found {
		needed = len(segments)
	}
	for age, segment := range slices.Backward(segments) {
		if segment.ReadsBackward() {
			continue
		}
		info, err := segment.Stat()
		if err != nil {
			return nil, 0, err
		}
		file := spooled{Segment: segment, bytes: info.Size(), isSent: age > needed}
		if age < needed {
			file.unsent = info.Size()
		} else if age == needed {
			file.unsent = info.Size() - position.Offset
		}
		spool, total = append(spool, file), total+file.bytes
	}
	return spool, total, nil
}

// dropHeld signs a file's lines away and removes it. While the history has a break, nothing is signed:
// the file stays, or if the spool is over its cap, goes and leaves a break of its own.
func (h *History) dropHeld(ctx context.Context, segment *logfiles.Segment, overCap bool) (dropped bool, err error) {
	head, err := h.Head.Current()
	if err != nil {
		return false, err
	}
	found, proven := h.prove(ctx, segment)
	if proven && found.after >= head.Start && found.through <= head.Rotated {
		h.Forget() // the file before it went, and not by this hand
		found, proven = h.prove(ctx, segment)
	}
	switch {
	case !proven && (!overCap || ctx.Err() != nil):
		return false, nil
	case proven && (found.after >= head.Start || head.Release(found.through).Wants(found.through)):
		return false, nil
	case proven:
		if err := h.Head.Change(func(head chain.Head) chain.Head { return head.Release(found.through) }, nil); err != nil {
			return false, err
		}
	}
	return true, RemoveInOrder(h.Disk(), []*logfiles.Segment{segment})
}

// RemoveInOrder stops at the first failure, so that what is left still links to the rest.
func RemoveInOrder(fsys disk.FS, segments []*logfiles.Segment) error {
	for _, segment := range segments {
		for _, path := range segment.Paths() {
			if err := fsys.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	return nil
}
