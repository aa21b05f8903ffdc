package logfiles

import (
	"errors"
	"io/fs"

	"ops-controller/internal/auditlog/chain"
)

// Position is a place in the history that keeps its meaning while files grow, rotate and are archived.
type Position struct {
	// Key names the file by its first line.
	Key string
	// Repeat counts the newer files with the same key, which a restored backup can leave.
	Repeat int
	Offset int64
}

// Position names an offset in the file of the given age.
func (s *Snapshot) Position(age int, offset int64) (Position, error) {
	key, err := s.segments[age].key()
	if err != nil {
		return Position{}, err
	}
	position := Position{Key: key, Offset: offset}
	for _, newer := range s.segments[:age] {
		if other, _ := newer.key(); other == key {
			position.Repeat++
		}
	}
	return position, nil
}

// Find returns the age of the file that position is in, or false if that file is gone.
func (s *Snapshot) Find(position Position) (age int, found bool, err error) {
	for repeat := 0; ; age++ {
		segment, err := s.Segment(age)
		if segment == nil {
			return 0, false, err
		}
		key, err := segment.key()
		if err != nil {
			return 0, false, err
		}
		if key == position.Key {
			if repeat == position.Repeat {
				return age, true, nil
			}
			repeat++
		}
	}
}

// End returns the position after the last finished line, and that line's seq.
func (s *Snapshot) End() (end Position, seq uint64, err error) {
	for age, segment := range s.segments {
		if !segment.ReadsBackward() {
			break
		}
		var last Line
		err := LinesBackward(segment.file, segment.size, func(line Line) bool {
			if line.IsFinished() {
				last, seq = line, chain.SeqOf(line.Text)
			}
			return !line.IsFinished()
		})
		if err != nil {
			return end, 0, err
		}
		if last.End > 0 {
			end, err = s.Position(age, last.End)
			return end, seq, err
		}
	}
	return end, 0, nil
}

// LinesAfter passes each finished line after start to visit, with its position, until visit returns false.
// If start's file is gone, it begins at the oldest line. It returns the position after the last line visited.
func (s *Snapshot) LinesAfter(start Position, visit func(line Line, at Position) bool) (Position, error) {
	age, found, err := s.Find(start)
	offset := start.Offset
	if !found {
		age, offset = len(s.segments)-1, 0
	}
	for more := true; more && err == nil && age >= 0; age, offset = age-1, 0 {
		var at Position
		if at, err = s.Position(age, offset); err != nil {
			break
		}
		s.segments[age].MayGrow = outOfTurn
		err = s.segments[age].Forward(offset, SegmentEnd, func(block Block) bool {
			for line := range block.Lines() {
				// Only the newest file can still gain the rest of a line.
				if line.IsBlank() || age == 0 && !line.IsFinished() {
					continue
				}
				at.Offset, start = line.Offset, Position{Key: at.Key, Repeat: at.Repeat, Offset: line.End}
				if more = visit(line, at); !more {
					break
				}
			}
			return more
		})
		if errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
	}
	return start, err
}
