package logfiles

import (
	"context"
	"errors"
	"io"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
)

// Summary is what an archived file's name says of its lines.
type Summary struct {
	Earliest, Latest time.Time // rounded down to the second
	LastSeq          uint64

	lastSecond string
}

// Summarize reads the whole segment, and copies it to sink on the way.
func (s *Segment) Summarize(ctx context.Context, sink io.Writer) (found Summary, err error) {
	err = s.Read(0, func(content io.Reader) error {
		return readForward(io.TeeReader(content, sink), 0, outOfTurn, func(block Block) bool {
			for line := range block.Lines() {
				found.Add(line.Text)
			}
			return ctx.Err() == nil
		})
	})
	return found, errors.Join(err, ctx.Err())
}

// Add takes in the next line.
func (s *Summary) Add(line []byte) {
	if seq := chain.SeqOf(line); seq != 0 {
		s.LastSeq = seq
	}
	// Most lines share their second with the one before, and reading a time costs as much as hashing the line.
	if second := writtenSecond(line); second != nil && string(second) == s.lastSecond {
		return
	} else if second != nil {
		s.lastSecond = string(second)
	}
	at, ok := record.TimeOf(record.Unpad(line))
	// A name has four digits for the year.
	if at = at.UTC().Truncate(time.Second); !ok || at.Year() < 2 || at.Year() > 9999 {
		return
	}
	if s.Earliest.IsZero() || at.Before(s.Earliest) {
		s.Earliest = at
	}
	if at.After(s.Latest) {
		s.Latest = at
	}
}

// writtenSecond returns a line's start up to the decimals of its ts, if it has the form in which those are written.
func writtenSecond(line []byte) []byte {
	const opening, decimals = `{"ts":"`, len(".000Z")
	const end = len(opening) + len(record.TimeLayout)
	if len(line) <= end || string(line[:len(opening)]) != opening || line[end-decimals] != '.' || string(line[end-1:end+1]) != `Z"` ||
		line[end-4]-'0' > 9 || line[end-3]-'0' > 9 || line[end-2]-'0' > 9 {
		return nil
	}
	return line[:end-decimals]
}

// Equal reports whether two summaries say the same.
func (s Summary) Equal(other Summary) bool {
	return s.Earliest.Equal(other.Earliest) && s.Latest.Equal(other.Latest) && s.LastSeq == other.LastSeq
}

// Named returns what an archived file's name says of its lines, and false for any other file.
func (s *Segment) Named() (Summary, bool) {
	return s.summary, s.compressed || !s.summary.Latest.IsZero()
}
