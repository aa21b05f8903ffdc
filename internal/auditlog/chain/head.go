package chain

import (
	"slices"
	"time"
)

// Place orders all that a history can hold. A chained line's place is its seq.
// The files of old lines stand before those: the last at 0, the one before it at -1.
type Place int64

// Mark is the end of whatever stands at a place.
type Mark struct {
	Place Place
	Hash  Hash
}

// PlaceOf returns the place of a seq.
func PlaceOf(seq uint64) Place { return Place(seq) } //nolint:gosec // a seq has at most 18 digits

// Seq returns the seq at a place, or 0 for a place before the chain.
func (p Place) Seq() uint64 { return uint64(max(p, 0)) }

// Mark returns the end of the link's line.
func (l Link) Mark() Mark { return Mark{Place: PlaceOf(l.Seq), Hash: l.Hash} }

// Link returns the line that ends at the mark.
func (m Mark) Link() Link { return Link{Seq: m.Place.Seq(), Hash: m.Hash} }

// Head is all that the key vouches for. It is a value: its methods never change a slice in place.
type Head struct {
	// Start is the place from which on everything must be there, up to Newest.
	Start  Place
	Newest Link
	// Stopped says that the writer stopped cleanly, so no line may follow Newest.
	Stopped bool
	// Brief says that the head has no more than the above, as the first release wrote it.
	Brief bool

	// Began is when the chain began, or zero if that is not known.
	Began time.Time
	// Old has the files of lines from before the chain, oldest first, whether they are still kept or not.
	Old []OldFile
	// Inherited says that the chain is older than its head's knowledge, so there may have been more old files.
	Inherited bool

	// Rotated and Current are what precedes audit.log.1 and audit.log, and Bytes is what was written since Current.
	// Retention goes by these alone, so nothing that is done to the files can hasten it.
	Rotated Place
	Current Mark
	Bytes   int64

	// Archiving says that the archive is on. It has taken all up to Archived, and let go of all up to Expired.
	Archiving         bool
	Archived, Expired Place
	// Stretches are the parts of the archive that a gap separates from Start, oldest first.
	Stretches []Stretch

	Events    []Event
	Handovers []Handover
	Accepted  []Acceptance

	// Note is the signed text of a head that was read, and Signer the key that signed it.
	Note   []byte
	Signer string
}

// Stretch is a run of the history. One whose First is past its Last requires nothing, but still vouches for what ends there.
type Stretch struct {
	First Place
	Last  Mark
}

func (s Stretch) holds(place Place) bool { return s.First <= place && place <= s.Last.Place }

func (s Stretch) isOptional() bool { return s.First > s.Last.Place }

func optional(last Mark) Stretch { return Stretch{First: last.Place + 1, Last: last} }

// OldFile binds the lines without a seq that one file had when it was taken over.
type OldFile struct {
	Lines int
	// Digest covers every line, and Last is the hash of the last.
	Digest, Last Hash
}

// Add takes in the next line's hash.
func (f *OldFile) Add(line Hash) {
	f.Lines, f.Digest, f.Last = f.Lines+1, fold(f.Digest, line), line
}

// Oldest is the seq from which on every line must be there.
func (h Head) Oldest() uint64 { return max(h.Start, 1).Seq() }

// PlaceOfLine returns the place of a chained line, or of the old file that ends in this line.
func (h Head) PlaceOfLine(line []byte) (Place, bool) {
	if seq := SeqOf(line); seq > 0 {
		return PlaceOf(seq), true
	}
	hash := HashOf(line)
	for i, file := range slices.Backward(h.Old) {
		if file.Last == hash {
			return Place(i + 1 - len(h.Old)), true
		}
	}
	return 0, false
}

// KeepsOldLinesOf reports whether the head binds the old lines that an earlier one did, for as long as it has the chain's start.
func (h Head) KeepsOldLinesOf(earlier Head) bool {
	if earlier.Brief || h.Start > 1 {
		return true
	}
	gone := len(earlier.Old) - len(h.Old)
	return gone >= 0 && slices.Equal(earlier.Old[gone:], h.Old) && (gone == 0 || !earlier.Requires(-Place(len(h.Old))))
}

// HasSameFiles reports whether no file was rotated or let go between two heads.
func (h Head) HasSameFiles(other Head) bool {
	return h.Start == other.Start && h.Current == other.Current && h.Expired == other.Expired
}
