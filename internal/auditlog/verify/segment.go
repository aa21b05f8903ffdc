package verify

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
)

// Content is what one file was found to hold.
type Content struct {
	ID logfiles.Fingerprint
	logfiles.Summary
	// FirstSeq is 0 if no line has one. End is the place of the last line that has one, if HasEnd.
	FirstSeq uint64
	End      chain.Place
	HasEnd   bool
	// Bytes counts the lines, and not what pads them.
	Bytes int64
}

// checkSegments takes them newest first. Lines are checked in order, on one core, while two more unzip that file and the next.
func (v *verification) checkSegments(ctx context.Context, segments []*logfiles.Segment) (err error) {
	var next *logfiles.Ahead
	for age := len(segments) - 1; age >= 0 && err == nil; age-- {
		current := next
		if current == nil {
			current = segments[age].Ahead()
		}
		if next = nil; age > 0 {
			next = segments[age-1].Ahead()
		}
		err = v.checkSegment(ctx, segments[age], current)
		current.Close()
	}
	next.Close()
	return err
}

func (v *verification) checkSegment(ctx context.Context, segment *logfiles.Segment, content *logfiles.Ahead) error {
	var found Content
	var lastOld []byte
	named, isNamed := segment.Named()
	number := 0
	err := content.Scan(func(block logfiles.Block) bool {
		if block.Data == nil { // too long for any reader to be served
			if number++; v.LastSeq() > 0 {
				v.Add(segment.Path, number, nil)
			}
			return true
		}
		for line := range block.Lines() {
			if number++; line.IsBlank() {
				continue
			}
			v.Add(segment.Path, number, line.Text)
			if isNamed || v.summarize {
				found.Add(line.Text)
				found.Bytes += int64(len(line.Text)) + 1
				if found.FirstSeq == 0 {
					found.FirstSeq, lastOld = found.LastSeq, append(lastOld[:0], line.Text...)
				}
			}
		}
		return ctx.Err() == nil
	})
	at, name := chain.Finding{File: segment.Path, Seq: v.LastSeq()}, filepath.Base(segment.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist): // expired just now, or removed, which the chain shows
		v.lostAFile = true
	case errors.Is(err, fs.ErrPermission), err != nil && !isNamed:
		return err
	case err != nil:
		at.Line = number
		v.Break(at.Saying(chain.BreakUnreadable, "%v", err), asItStands(segment))
	case isNamed && !found.Latest.IsZero() && !named.Equal(found.Summary):
		v.Break(at.Saying(chain.BreakEdited, "the file's name does not match its lines, so searches by time may pass it over"),
			chain.BreakOver(chain.BreakEdited, []byte(name)))
	}
	if v.summarize {
		if found.End, found.HasEnd = chain.PlaceOf(found.LastSeq), true; found.LastSeq == 0 {
			found.End, found.HasEnd = v.head.PlaceOfLine(lastOld)
		}
		found.ID, _ = segment.Fingerprint() // without one, nothing is found under it
		v.contents = append(v.contents, found)
	}
	return ctx.Err()
}

// compareTwin checks the copy of audit.log.1, which will soon be the only one.
func (v *verification) compareTwin(rotated, twin *logfiles.Segment) error {
	original, _ := rotated.Digest() // it has just been read without an error
	copied, err := twin.Digest()
	at := chain.Finding{File: twin.Path}
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case errors.Is(err, fs.ErrPermission):
		return err
	case err != nil:
		v.Break(at.Saying(chain.BreakUnreadable, "%v", err), asItStands(twin))
	case copied != original:
		v.Break(at.Saying(chain.BreakEdited, "this copy differs from %s", rotated.Path), chain.BreakOver(chain.BreakEdited, copied[:]))
	}
	return nil
}

// asItStands binds a file that cannot be read to its stored bytes.
func asItStands(segment *logfiles.Segment) chain.Break {
	b := segment.AsUnreadable()
	if stored, err := segment.Pin(); err == nil {
		defer stored.Close()
		b.Found.Hash, _ = stored.Digest() // what can be read of it will do
	}
	return b
}
