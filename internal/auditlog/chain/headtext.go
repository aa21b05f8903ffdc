package chain

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"
)

// The first line of a head. The archive's has its own, so that it cannot be put in the place of audit.head.
const (
	headTitle        = "ops-controller audit head v1\n"
	archiveHeadTitle = "ops-controller archive head v1\n"
)

// briefFormat is what every head begins with. Each line after it is a word and its values.
const briefFormat = "oldest %d\nnewest %d\nhash %v\nstopped %t\n"

var (
	// ErrBadHead means that a head is malformed, or not signed by the key.
	ErrBadHead = errors.New("not a head signed by this key")
	// ErrNoKey means that there is a head, but nothing to check it with.
	ErrNoKey = errors.New("no key to check the signed head with")
)

// Text returns the head without a signature.
func (h Head) Text() string {
	text := fmt.Appendf(nil, briefFormat, h.Oldest(), h.Newest.Seq, h.Newest.Hash, h.Stopped)
	if h.Brief {
		return string(text)
	}
	text = fmt.Appendln(text, "began", h.Began.UTC().Format(time.RFC3339Nano), h.Inherited)
	text = fmt.Appendln(text, "files", h.Start, h.Rotated, h.Current.Place, h.Current.Hash, h.Bytes)
	text = fmt.Appendln(text, "archive", h.Archiving, h.Archived, h.Expired)
	for _, f := range h.Old {
		text = fmt.Appendln(text, "old", f.Lines, f.Digest, f.Last)
	}
	for _, s := range h.Stretches {
		text = fmt.Appendln(text, "stretch", s.First, s.Last.Place, s.Last.Hash)
	}
	for _, e := range h.Events {
		text = fmt.Appendln(text, "event", e.Cause, e.After, e.Count)
	}
	for _, o := range h.Handovers {
		text = fmt.Appendln(text, "handover", o.From, o.To, o.After.Seq, o.After.Hash, o.Signature)
	}
	for _, a := range h.Accepted {
		text = fmt.Appendln(text, "acknowledged", a.Seq, a.Found.Place, a.Found.Hash, a.Wanted.Place, a.Wanted.Hash, a.From, a.Kept)
	}
	return string(text)
}

// Peek returns what a head says, without checking that it is signed or even whole.
func Peek(signed []byte) Head {
	head, _ := parseHead(headTitle, signed)
	return head
}

func parseHead(title string, signed []byte) (Head, error) {
	h := Head{Brief: true, Note: append(bytes.Clone(bytes.TrimSpace(signed)), '\n')}
	text := string(h.Note[:bytes.LastIndex(h.Note, []byte("\n\n"))+1])
	if _, err := fmt.Sscanf(text, title+briefFormat, &h.Start, &h.Newest.Seq, &h.Newest.Hash, &h.Stopped); err != nil {
		return h, err
	}
	for line := range strings.Lines(text) {
		word, values, _ := strings.Cut(line, " ")
		if err := h.parseLine(word, values); err != nil {
			return h, fmt.Errorf("its line %.20q: %w", word, err)
		}
	}
	return h, nil
}

// parseLine passes over a word that it does not know, which a later release may have added.
func (h *Head) parseLine(word, values string) (err error) {
	switch word {
	case "began":
		var stamp string
		if _, err = fmt.Sscan(values, &stamp, &h.Inherited); err == nil {
			h.Began, err = time.Parse(time.RFC3339Nano, stamp)
		}
	case "files":
		h.Brief = false
		_, err = fmt.Sscan(values, &h.Start, &h.Rotated, &h.Current.Place, &h.Current.Hash, &h.Bytes)
	case "archive":
		_, err = fmt.Sscan(values, &h.Archiving, &h.Archived, &h.Expired)
	case "old":
		f := grow(&h.Old)
		_, err = fmt.Sscan(values, &f.Lines, &f.Digest, &f.Last)
	case "stretch":
		s := grow(&h.Stretches)
		_, err = fmt.Sscan(values, &s.First, &s.Last.Place, &s.Last.Hash)
	case "event":
		e := grow(&h.Events)
		_, err = fmt.Sscan(values, &e.Cause, &e.After, &e.Count)
	case "handover":
		o := grow(&h.Handovers)
		_, err = fmt.Sscan(values, &o.From, &o.To, &o.After.Seq, &o.After.Hash, &o.Signature)
	case "acknowledged":
		a := grow(&h.Accepted)
		_, err = fmt.Sscan(values, &a.Seq, &a.Found.Place, &a.Found.Hash, &a.Wanted.Place, &a.Wanted.Hash, &a.From, &a.Kept)
	}
	return err
}

// grow adds an empty item to a list, and returns it.
func grow[T any](list *[]T) *T {
	*list = append(*list, *new(T))
	return &(*list)[len(*list)-1]
}

// Sign returns the head as a signed note.
func (k *Key) Sign(h Head) []byte { return k.sign(headTitle + h.Text()) }

// SignForArchive is Sign for a head that [Head.OfArchive] gave.
func (k *Key) SignForArchive(h Head) []byte { return k.sign(archiveHeadTitle + h.Text()) }

func (k *Key) sign(text string) []byte {
	signed, _ := note.Sign(&note.Note{Text: text}, k.signer) // it fails only for a text or name of the wrong form
	return signed
}

// Open checks a head that this key signed, or one that it has handed over to, and returns what it says.
func (v Verifier) Open(signed []byte) (Head, error) { return v.open(headTitle, signed) }

// OpenOfArchive is Open for the archive's head.
func (v Verifier) OpenOfArchive(signed []byte) (Head, error) { return v.open(archiveHeadTitle, signed) }

func (v Verifier) open(title string, signed []byte) (Head, error) {
	if v.verifier == nil {
		return Head{}, ErrNoKey
	}
	// The text is read first, as its handovers say which keys may have signed it. Each has a signature of its own.
	head, err := parseHead(title, signed)
	if err != nil {
		return Head{}, fmt.Errorf("%w: %w", ErrBadHead, err)
	}
	for _, key := range v.withSuccessors(head.Handovers) {
		if _, err = note.Open(head.Note, note.VerifierList(key.verifier)); err == nil {
			head.Signer = key.text
			return head, nil
		}
	}
	return Head{}, fmt.Errorf("%w: %w", ErrBadHead, err)
}
