// Package chain has the rules that make the log provable: links, keys, signed heads and the check.
// It does no I/O, so the same rules hold wherever lines are stored.
package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"ops-controller/internal/auditlog/record"
)

// Hash is the SHA-256 of a line without its line end.
type Hash [sha256.Size]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// HashOf returns a line's hash.
func HashOf(line []byte) Hash { return sha256.Sum256(line) }

// Scan reads the form that String gives.
func (h *Hash) Scan(state fmt.ScanState, _ rune) error {
	digits, err := state.Token(true, nil)
	if err != nil || len(digits) != hashDigits {
		return errors.Join(err, errors.New("a hash has 64 digits"))
	}
	_, err = hex.Decode(h[:], digits)
	return err
}

// fold extends a digest by one more hash.
func fold(digest, next Hash) Hash {
	var both [2 * sha256.Size]byte
	copy(both[copy(both[:], digest[:]):], next[:])
	return sha256.Sum256(both[:])
}

// Link names one line of the chain. The zero Link is what precedes the first.
type Link struct {
	Seq  uint64
	Hash Hash
}

const (
	lineOpening = `{"ts":"`
	seqMember   = `,"seq":`
	prevMember  = `,"prev":"`
	lineClosing = `"}`
	hashDigits  = 2 * sha256.Size
	// bodyOffset is where a written line's first member after ts begins.
	bodyOffset = len(lineOpening) + len(record.TimeLayout) + len(`"`)
)

// AppendLine appends the line that follows tip, and returns the new tip.
func AppendLine(out []byte, stamp string, body []byte, tip Link) ([]byte, Link) {
	start := len(out)
	out = append(append(append(out, lineOpening...), stamp...), '"')
	out = append(out, body...)
	out = strconv.AppendUint(append(out, seqMember...), tip.Seq+1, 10)
	out = hex.AppendEncode(append(out, prevMember...), tip.Hash[:])
	out = append(out, lineClosing...)
	tip = Link{Seq: tip.Seq + 1, Hash: sha256.Sum256(out[start:])}
	return append(out, '\n'), tip
}

// Unlinked returns a line as it would be without its place in the chain.
func Unlinked(stamp string, body []byte) []byte {
	return slices.Concat([]byte(lineOpening+stamp+`"`), body, []byte("}\n"))
}

// split returns a line's seq and the digits of its prev, or seq 0 for a line outside the chain.
// It reads only the line's end, where no caller's text can stand.
func split(line []byte) (seq uint64, prev []byte) {
	const fixed = len(prevMember) + hashDigits + len(lineClosing)
	end := len(line) - fixed
	if end < 0 || string(line[end:end+len(prevMember)]) != prevMember || !bytes.HasSuffix(line, []byte(lineClosing)) {
		return 0, nil
	}
	start, scale := end, uint64(1)
	for ; start > 0 && line[start-1]-'0' <= 9 && end-start < 18; start, scale = start-1, scale*10 {
		seq += uint64(line[start-1]-'0') * scale
	}
	if !bytes.HasSuffix(line[:start], []byte(seqMember)) {
		return 0, nil
	}
	return seq, line[end+len(prevMember):][:hashDigits]
}

// SeqOf returns the seq of a stored line, or 0 if it has none.
func SeqOf(line []byte) uint64 {
	seq, _ := split(line)
	return seq
}

// LinkOf returns a stored line's link, whose seq is 0 if the line has none.
func LinkOf(line []byte) Link { return Link{Seq: SeqOf(line), Hash: HashOf(line)} }

// Before returns the link that a chained line claims to follow.
func Before(line []byte) Link {
	seq, prev := split(line)
	before := Link{Seq: max(seq, 1) - 1}
	if _, err := hex.Decode(before.Hash[:], prev); err != nil || !before.Hash.spells(prev) {
		before.Hash = fold(Hash{}, HashOf(prev)) // which no line has
	}
	return before
}

// WasChained reports whether a line without a seq has the form of one that this controller wrote for a request.
func WasChained(line []byte) bool {
	has := func(member string) bool { return bytes.Contains(line, []byte(`,"`+member+`":"`)) }
	return actionOf(line) != nil && has("principal") && has("ip") && has("execution_id")
}

// actionOf returns a line from its action's value on, or nil if it does not open as this controller's do.
func actionOf(line []byte) []byte {
	const member = `,"action":"`
	if len(line) < bodyOffset+len(member) || string(line[bodyOffset:bodyOffset+len(member)]) != member {
		return nil
	}
	return line[bodyOffset+len(member):]
}

// spells reports whether digits are h in lower-case hexadecimal.
func (h *Hash) spells(digits []byte) bool {
	var spelled [hashDigits]byte
	hex.Encode(spelled[:], h[:])
	return bytes.Equal(spelled[:], digits)
}
