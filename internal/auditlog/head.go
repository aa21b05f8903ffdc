package auditlog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"golang.org/x/mod/sumdb/note"

	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/textfile"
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

// Open checks a signed head, which may have been saved on any system, and returns what it says.
func (v Verifier) Open(signed []byte) (Head, error) {
	if v.verifier == nil {
		return Head{}, ErrNoKey
	}
	signed = bytes.TrimSpace(textfile.Decode(signed))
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

func (l Layout) readHead(verifier Verifier) (Head, error) {
	file, err := l.fs().OpenFile(l.HeadPath(), os.O_RDONLY, 0)
	if err != nil {
		return Head{}, err
	}
	defer file.Close()
	signed, err := io.ReadAll(io.NewSectionReader(file, 0, 4096))
	if err != nil {
		return Head{}, err
	}
	return verifier.Open(signed)
}

// headKeeper keeps audit.head close behind the chain.
type headKeeper struct {
	layout Layout
	key    *Key

	// saving is held across the disk's work, and mu only for the fields, so that appends never wait for a save.
	saving sync.Mutex
	saved  Head

	mu     sync.Mutex
	head   Head // zero until the log is recovered
	access disk.Access
	// withheld keeps the old head on disk until the damage that it shows has its line.
	withheld bool
}

func (k *headKeeper) begin(head Head, withheld bool) {
	k.update(func(h *Head) { *h, k.withheld = head, withheld })
}

// advance notes that the lines up to tip are on disk.
func (k *headKeeper) advance(tip Link) {
	k.update(func(h *Head) { h.Newest, k.withheld = tip, false })
}

func (k *headKeeper) update(change func(*Head)) Head {
	k.mu.Lock()
	defer k.mu.Unlock()
	change(&k.head)
	return k.head
}

func (k *headKeeper) current() Head { return k.update(func(*Head) {}) }

// shareAccess lets those who may read the log read the head.
func (k *headKeeper) shareAccess(access disk.Access) {
	k.update(func(*Head) { k.access = access })
}

// save writes the head if it has changed, or its file is gone.
func (k *headKeeper) save() error {
	k.saving.Lock()
	defer k.saving.Unlock()
	var access disk.Access
	var withheld bool
	head := k.update(func(*Head) { access, withheld = k.access, k.withheld })
	if withheld || head.Oldest == 0 {
		return nil
	}
	if head == k.saved {
		if _, err := k.layout.fs().Stat(k.layout.HeadPath()); err == nil {
			return nil
		}
	}
	k.saved = Head{}
	if err := disk.WriteFile(k.layout.fs(), k.layout.HeadPath(), access, k.key.Sign(head)); err != nil {
		return fmt.Errorf("save the signed head: %w", err)
	}
	k.saved = head
	return nil
}

// giveUp signs that the lines up to seq need no longer be there, and then has drop remove them.
func (k *headKeeper) giveUp(seq uint64, drop func() error) error {
	var before uint64
	after := k.update(func(h *Head) {
		before = h.Oldest
		if h.Oldest != 0 {
			h.Oldest = max(h.Oldest, min(seq, h.Newest.Seq)+1)
		}
	}).Oldest
	if after == 0 {
		return errors.New("the log is not open yet")
	}
	err := k.save()
	if err == nil {
		err = drop()
	}
	if err != nil {
		k.update(func(h *Head) {
			if h.Oldest == after {
				h.Oldest = before
			}
		})
	}
	return err
}
