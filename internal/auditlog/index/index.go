// Package index keeps a small file beside each archived one, which spares most searches from unzipping that.
//
// It has a Bloom filter of the values of exact filters, and the counts of each kind of line over time.
// It is only a cache. Each part has a MAC under a key that comes from the signing key, over the archived file's name, inode
// and time of change too. So an index that was changed, moved, or made of other content is as good as none.
package index

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/disk"
)

// The file is a header, the filter's pages and the counts. Each of those parts ends in its MAC.
const (
	magic       = "ops-idx1"
	headerBytes = len(magic) + 2*4
	macBytes    = 16
	// One value's bits are all in one page, so that a look-up reads only that.
	pageBytes = 512
	// These give about one false alarm in 8,000 files.
	bitsPerValue, bitsSet = 19, 13
	mostCountsBytes       = 256 << 10
)

// With returns the layout with the use of indexes.
func With(layout logfiles.Layout, key *chain.Key) logfiles.Layout {
	const mostDoubts = 256
	layout.Indexes = &logfiles.Indexes{Key: key.Derive("index"), Doubts: make(chan string, mostDoubts)}
	return layout
}

// header says how long the parts are. A file that cannot be indexed has no pages.
type header struct{ pages, countsBytes uint32 }

func (h header) bytes() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32([]byte(magic), h.pages), h.countsBytes)
}

// sealer makes the MACs of one index.
type sealer struct {
	key     []byte
	subject string
	header
}

func newSealer(archived *logfiles.Segment, info fs.FileInfo) sealer {
	inode, changed := disk.Version(info)
	return sealer{key: archived.Indexes().Key, subject: fmt.Sprintf("%s %d %d %d\n", filepath.Base(archived.Path), info.Size(), inode, changed.UnixNano())}
}

// seal numbers the pages from 0, and the counts after them.
func (s sealer) seal(number uint32, part []byte) []byte {
	mac := hmac.New(sha256.New, s.key)
	mac.Write(binary.BigEndian.AppendUint32(append([]byte(s.subject), s.bytes()...), number))
	mac.Write(part)
	return mac.Sum(nil)[:macBytes]
}

func hashOf(field, value string) uint64 {
	var digest xxhash.Digest
	digest.Reset()
	for _, part := range [...]string{field, "=", value} {
		_, _ = digest.WriteString(part) // it never fails
	}
	return digest.Sum64()
}

func (h header) pageOf(hash uint64) uint32 { return uint32(hash >> 32 * uint64(h.pages) >> 32) }

// bitsOf yields the places of a value's bits in its page.
func bitsOf(hash uint64) iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		const multiplier, bitsOfPlace = 0x9e3779b97f4a7c15, 12
		for range bitsSet {
			hash = (hash ^ hash>>29) * multiplier
			if place := hash >> (64 - bitsOfPlace); !yield(int(place/8), 1<<(place%8)) {
				return
			}
		}
	}
}

// Index is an open one. All its methods may be called on nil, and then know nothing.
type Index struct {
	sealer
	archived *logfiles.Segment
	file     *os.File
}

// Open returns nil if the segment has no index that can be used.
func Open(archived *logfiles.Segment) *Index {
	if !archived.IsArchived() || archived.Indexes() == nil {
		return nil
	}
	info, err := archived.Stat()
	if err != nil {
		return nil
	}
	x := &Index{sealer: newSealer(archived, info), archived: archived}
	// Something else under its name, such as a pipe, must not hold up a search.
	if x.file, err = os.OpenFile(logfiles.IndexPath(archived.Path), os.O_RDONLY|syscall.O_NONBLOCK, 0); err != nil {
		return nil
	}
	var start [headerBytes]byte
	if _, err := x.file.ReadAt(start[:], 0); err != nil || string(start[:len(magic)]) != magic {
		x.doubt()
		x.Close()
		return nil
	}
	x.header = header{binary.BigEndian.Uint32(start[len(magic):]), binary.BigEndian.Uint32(start[len(magic)+4:])}
	if x.pages == 0 {
		x.part(0) // no search would ask it anything, and so none would doubt it
	}
	return x
}

// Close releases it.
func (x *Index) Close() {
	if x != nil {
		_ = x.file.Close()
	}
}

func (x *Index) doubt() {
	select {
	case x.archived.Indexes().Doubts <- x.archived.Path:
	default:
	}
}

// part returns a page or the counts, if those are genuine.
func (x *Index) part(number uint32) (content []byte, isGenuine bool) {
	size := uint32(pageBytes)
	if number == x.pages {
		size = min(x.countsBytes, mostCountsBytes)
	}
	stored := make([]byte, size+macBytes)
	_, err := x.file.ReadAt(stored, int64(headerBytes)+int64(number)*(pageBytes+macBytes))
	if err != nil || !hmac.Equal(stored[size:], x.seal(number, stored[:size])) {
		x.doubt()
		return nil, false
	}
	return stored[:size], true
}

// Lacks reports whether the file is sure to have no line with this value.
func (x *Index) Lacks(field, value string) bool {
	if x == nil || x.pages == 0 {
		return false
	}
	hash := hashOf(field, value)
	if page, isGenuine := x.part(x.pageOf(hash)); isGenuine {
		for at, bit := range bitsOf(hash) {
			if page[at]&bit == 0 {
				return true
			}
		}
	}
	return false
}
