package auditlog

import (
	"errors"
	"io/fs"
	"math"
	"path/filepath"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/disk"
)

// followArchive deals with a data folder from a backup, which is behind its archive: the chain goes on after the archive's end.
func (r *recovery) followArchive() error {
	archived, err := r.Shelf(r.ArchiveDir)
	if err != nil || r.ArchiveDir == "" {
		return r.unlessShelved(nil, err)
	}
	var newest *logfiles.Segment
	var endSeq uint64
	for _, segment := range archived {
		if named, _ := segment.Named(); named.LastSeq > endSeq {
			newest, endSeq = segment, named.LastSeq
		}
	}
	firstSeq, lastSeq, err := r.rangeOfLog()
	if err != nil {
		return err
	}
	own := r.signed
	archiveHead, hasHead := r.readArchiveHead()
	if hasHead && !r.holds(archiveHead) {
		return handedOver(archiveHead, r.ArchiveHeadPath(archiveHead.Newest.Seq))
	}
	isBehind := hasHead && own.IsBehind(archiveHead)
	if isBehind {
		r.signed = own.CatchUp(archiveHead, passesThrough(archived, archiveHead, own.Newest))
	} else if hasHead {
		r.signed = own.WithExpiryOf(archiveHead)
		if err := r.setAsideExpired(own); err != nil {
			return err
		}
	}
	// The first release left no head in the archive, and anyone can put a file there. So these lines make a break.
	if known := max(r.signed.Newest.Seq, lastSeq); endSeq > known && endSeq-known < maxSkip && (!hasHead || isBehind) {
		last, _ := newest.Last(func(line []byte) bool { return chain.SeqOf(line) == endSeq }) // verify tells of a file that cannot be read
		if isOneRun, _ := newest.IsOneRun(); last != nil && isOneRun {
			r.signed, isBehind = r.signed.SkipTo(chain.LinkOf(last)), true
		}
	}
	// A file of old lines alone has no seq to tell by, and the archive has no head before the first.
	if own.Newest.Seq == 0 && lastSeq == 0 && r.isLogAmong(archived) {
		if !isBehind {
			r.signed = r.signed.Turn(own.Newest.Mark(), 0).Turn(own.Newest.Mark(), 0)
		}
		return r.setAside()
	}
	if !isBehind || endSeq < min(firstSeq, own.Current.Place.Seq()+1) {
		return nil
	}
	r.allowBackupsArchive(own.Newest)
	return r.setAside()
}

// isLogAmong reports whether the archive has audit.log, just as that is.
func (r *recovery) isLogAmong(archived []*logfiles.Segment) bool {
	log, _ := r.OpenSegment(r.Path) // rangeOfLog has just read it
	if log == nil {
		return false
	}
	defer log.Close()
	id, err := log.Fingerprint()
	i := logfiles.IndexOf(archived, id)
	if err != nil || i < 0 || log.Size() == 0 {
		return false
	}
	own, err := log.Digest()
	copied, copyErr := archived[i].Digest()
	return err == nil && copyErr == nil && own == copied
}

// markBeforeFolder returns what the data folder's first line follows, and whether its lines link from there to tip.
func (r *recovery) markBeforeFolder(tip chain.Link) (mark chain.Mark, leads bool) {
	folder := r.Layout
	folder.ArchiveDir = ""
	snapshot, err := folder.SnapshotUpTo(nil, 0)
	if err != nil {
		return mark, false
	}
	defer snapshot.Close()
	first, err := snapshot.FirstChained()
	if err != nil {
		return mark, false // what cannot be read is not vouched for
	}
	mark = chain.Before(first).Mark()
	// After a crash, lines go on past tip.
	fromMark, markErr := r.readEnd(snapshot, mark.Link())
	fromTip, tipErr := r.readEnd(snapshot, tip)
	passesTip := fromTip.last == tip || fromTip.linked && fromTip.last.Seq > tip.Seq
	return mark, markErr == nil && tipErr == nil && fromMark.linked && mark.Place <= tip.Mark().Place && passesTip
}

// rangeOfLog returns the first and the last seq in audit.log, or the highest and 0 if it has none.
func (r *recovery) rangeOfLog() (first, last uint64, err error) {
	log, err := r.OpenSegment(r.Path)
	if log == nil {
		return math.MaxUint64, 0, err
	}
	defer log.Close()
	firstLine, err := log.FirstChained()
	if firstLine == nil {
		return math.MaxUint64, 0, err
	}
	lastLine, err := log.Last(func(line []byte) bool { return chain.SeqOf(line) > 0 })
	return chain.SeqOf(firstLine), chain.SeqOf(lastLine), err
}

// readArchiveHead returns the newest of the archive's heads that one of this process's keys, or a successor, has signed.
func (r *recovery) readArchiveHead() (newest chain.Head, found bool) {
	paths, _ := r.ArchiveHeadPaths() // the folder has just been listed
	for _, path := range paths {
		signed, _ := r.ReadSigned(path) // one that cannot be read does not open
		head, err := chain.FirstThatOpens(r.keys(), func(key chain.Verifier) (chain.Head, error) { return key.OpenOfArchive(signed) })
		if err == nil && (!found || newest.IsBehind(head)) {
			newest, found = head, true
		}
	}
	return newest, found
}

// passesThrough reports whether the archive has a link's line, or has let go of the line with that seq.
func passesThrough(archived []*logfiles.Segment, head chain.Head, link chain.Link) bool {
	if link.Seq == 0 || link.Seq <= head.Newest.Seq && !head.Requires(link.Mark().Place) {
		return true
	}
	for _, segment := range archived {
		if !segment.EndsBy(link.Seq - 1) {
			if line, _ := segment.Last(func(line []byte) bool { return chain.SeqOf(line) == link.Seq }); line != nil {
				return chain.LinkOf(line) == link
			}
			if named, _ := segment.Named(); named.LastSeq >= link.Seq {
				break
			}
		}
	}
	return false
}

// setAside moves the data folder's lines out of the history. It removes nothing, as the archive may lack some of them.
func (r *recovery) setAside() error {
	r.closeFile()
	if err := r.moveToRestored(r.HeldDir(), r.RotatedPath(), r.Path); err != nil {
		return err
	}
	if err := r.open(); err != nil {
		return err
	}
	return r.adopt(r.signed.Newest.Seq)
}

// setAsideExpired moves away a backup's held files that the archive has let go since, which readers would get after later ones.
func (r *recovery) setAsideExpired(own chain.Head) error {
	if r.signed.Expired <= own.Expired {
		return nil
	}
	held, _ := r.Shelf(r.HeldDir()) // verify tells of what cannot be read
	var expired []string
	for _, segment := range held {
		if end, known, _ := endOf(segment, own); known && end <= r.signed.Expired {
			expired = append(expired, segment.Paths()...)
		}
	}
	if expired == nil {
		return nil
	}
	r.allowBackupsArchive(own.Newest)
	return r.moveToRestored(expired...)
}

// allowBackupsArchive vouches for where that ends, since what links it on is about to go.
func (r *recovery) allowBackupsArchive(tip chain.Link) {
	if end, isSigned := r.markBeforeFolder(tip); isSigned {
		r.signed = r.signed.Allowing(end)
	}
}

func (r *recovery) moveToRestored(paths ...string) error {
	folder := filepath.Join(r.RestoredDir(), r.now().UTC().Format("20060102T150405.000Z"))
	if err := disk.MakeDir(r.Disk(), folder); err != nil {
		return err
	}
	for _, path := range paths {
		if err := r.renameInView(path, filepath.Join(folder, filepath.Base(path))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	r.Logger.Warn("the archive is ahead of the data folder, so lines of the folder were set aside; the archive may lack the oldest of them", "moved_to", folder)
	return r.Disk().SyncDir(folder)
}
