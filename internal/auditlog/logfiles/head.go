package logfiles

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/textfile"
)

// maxHeadBytes is room for some 100,000 acknowledged breaks.
const maxHeadBytes = 16 << 20

// ReadSigned returns the text of a head's file.
func (l Layout) ReadSigned(path string) ([]byte, error) {
	file, err := l.Disk().OpenFile(path, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	signed, err := io.ReadAll(io.NewSectionReader(file, 0, maxHeadBytes))
	return textfile.Decode(signed), err
}

// ReadHead opens the signed head beside the log, with the first of the keys that fits.
func (l Layout) ReadHead(keys ...chain.Verifier) (head chain.Head, err error) {
	signed, err := l.ReadSigned(l.HeadPath())
	if err != nil {
		return head, err
	}
	return chain.FirstThatOpens(keys, func(key chain.Verifier) (chain.Head, error) { return key.Open(signed) })
}

// archiveHeadPrefix hides the archive's head from 'zcat *'. The seq in its name keeps
// an older archive that is unpacked over a newer one from replacing it.
const archiveHeadPrefix = ".audit-head-"

// ArchiveHeadPath is where the archive keeps the head that ends at seq.
func (l Layout) ArchiveHeadPath(seq uint64) string {
	return filepath.Join(l.ArchiveDir, fmt.Sprint(archiveHeadPrefix, seq))
}

// ArchiveHeadPaths lists the archive's heads. It has one, unless folders were merged.
func (l Layout) ArchiveHeadPaths() (paths []string, err error) {
	if l.ArchiveDir == "" {
		return nil, nil
	}
	entries, err := l.Disk().ReadDir(l.ArchiveDir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), archiveHeadPrefix) {
			paths = append(paths, filepath.Join(l.ArchiveDir, entry.Name()))
		}
	}
	return paths, err
}

// BelongsToArchive reports whether a file's name is one that the archive gives.
func BelongsToArchive(name string) bool {
	return shelvedName().MatchString(name) || IsIndexName(name) || strings.HasPrefix(name, archiveHeadPrefix)
}

// FirstStartPath marks a data folder that has been given a key, but not yet its first head.
func (l Layout) FirstStartPath() string { return l.Beside(".first-start") }

// SignOfChain names a file that a controller leaves only once its chain has begun, or returns "".
func (l Layout) SignOfChain() string {
	if heads, _ := l.ArchiveHeadPaths(); heads != nil { // an archive that cannot be read shows nothing
		return heads[0]
	}
	signs := []string{l.OperationsPath()}
	if _, err := l.Disk().Stat(l.FirstStartPath()); err != nil {
		signs = append(signs, l.KeyPath())
	}
	for _, path := range signs {
		if info, err := l.Disk().Stat(path); err == nil && info.Size() > 0 {
			return path
		}
	}
	return ""
}

// Signed is a snapshot with the head that was in force when it was taken.
type Signed struct {
	*Snapshot
	Head chain.Head
	// HeadErr is fs.ErrNotExist or chain.ErrBadHead if there is no Head.
	HeadErr error
}

// OpenSigned takes a snapshot that has every line of its head, and no rotation that the head does not know.
func OpenSigned(readHead func() (chain.Head, error), open func() (*Snapshot, error)) (Signed, error) {
	for range 1000 {
		// The head is read first: a writer may add lines after it, but never signs one that is not there.
		head, headErr := readHead()
		if headErr != nil && !errors.Is(headErr, fs.ErrNotExist) && !errors.Is(headErr, chain.ErrBadHead) {
			return Signed{}, headErr
		}
		snapshot, err := open()
		if err != nil {
			return Signed{}, err
		}
		if again, _ := readHead(); again.HasSameFiles(head) {
			head.Stopped = head.Stopped && again.Stopped && again.Newest == head.Newest // or it has started again
			return Signed{Snapshot: snapshot, Head: head, HeadErr: headErr}, nil
		}
		snapshot.Close()
	}
	return Signed{}, errors.New("the log rotates faster than it can be opened; try again when it is quieter")
}

// AwaitHead gives a running controller time to sign the lines that are there now, or to notice that they are not its own.
// It reports whether the head has got that far.
func (l Layout) AwaitHead(patience time.Duration, readHead func() (chain.Head, error)) bool {
	head, err := readHead()
	if err != nil || head.Stopped {
		return false
	}
	var end uint64
	if log, _ := l.OpenSegment(l.Path); log != nil { // a reader will meet any error too
		last, _ := log.Last(record.IsObject)
		end = chain.SeqOf(last)
		log.Close()
	}
	if end == 0 && head.Bytes > 0 && head.Newest.Seq > 0 {
		end = head.Newest.Seq + 1 // as just after logrotate, which will get its line
	}
	for deadline := time.Now().Add(patience); err == nil && !head.Stopped && head.Newest.Seq < end && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
		head, err = readHead()
	}
	return err == nil && head.Newest.Seq >= end
}
