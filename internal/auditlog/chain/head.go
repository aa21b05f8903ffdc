package chain

import (
	"bytes"
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/note"
)

// Head is the range of the chain that the key vouches for.
type Head struct {
	// Oldest is the seq from which on every line must be there.
	Oldest uint64
	Newest Link
	// Stopped says that the writer stopped cleanly, so no line may follow Newest.
	Stopped bool
}

const headFormat = "ops-controller audit head v1\noldest %d\nnewest %d\nhash %x\nstopped %t\n"

// ErrBadHead means that a head is malformed, or not signed by the key.
var ErrBadHead = errors.New("not a head signed by this key")

// Sign returns the head as a signed note.
func (k *Key) Sign(h Head) []byte {
	text := fmt.Sprintf(headFormat, h.Oldest, h.Newest.Seq, h.Newest.Hash[:], h.Stopped)
	signed, _ := note.Sign(&note.Note{Text: text}, k.signer) // it fails only for a text or name of the wrong form
	return signed
}

// Open checks a signed head, and returns what it says.
func (v Verifier) Open(signed []byte) (Head, error) {
	if v.verifier == nil {
		return Head{}, ErrNoKey
	}
	signed = bytes.TrimSpace(signed)
	opened, err := note.Open(append(signed[:len(signed):len(signed)], '\n'), note.VerifierList(v.verifier))
	if err != nil {
		return Head{}, fmt.Errorf("%w: %w", ErrBadHead, err)
	}
	var head Head
	var hash []byte
	if _, err := fmt.Sscanf(opened.Text, headFormat, &head.Oldest, &head.Newest.Seq, &hash, &head.Stopped); err != nil {
		return Head{}, fmt.Errorf("%w: %w", ErrBadHead, err)
	}
	copy(head.Newest.Hash[:], hash)
	return head, nil
}

// ErrNoKey means that there is a head, but nothing to check it with.
var ErrNoKey = errors.New("no key to check the signed head with")
