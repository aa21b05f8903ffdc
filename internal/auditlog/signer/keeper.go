// Package signer keeps the signed head of an open log close behind its chain.
package signer

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/disk"
)

// ErrNotOpen means that Begin has not succeeded yet.
var ErrNotOpen = errors.New("the log is not open yet")

// Keeper owns audit.head. It is safe for concurrent use.
type Keeper struct {
	layout logfiles.Layout
	key    *chain.Key

	// saving is held across the disk's work, and mu only for the fields, so that appends never wait for a save.
	saving    sync.Mutex
	savedText string
	saved     []byte

	mu     sync.Mutex
	head   chain.Head
	isOpen bool
	access disk.Access
}

// New returns a keeper that has no head until Begin.
func New(layout logfiles.Layout, key *chain.Key) *Keeper { return &Keeper{layout: layout, key: key} }

// Begin saves the first head of this process.
func (k *Keeper) Begin(head chain.Head) error {
	k.saving.Lock()
	defer k.saving.Unlock()
	err := k.write(head)
	if err == nil {
		k.Update(func(h *chain.Head) { *h, k.isOpen = head, true })
	}
	return err
}

// Advance notes that more bytes, which end with the line tip, are on disk.
func (k *Keeper) Advance(tip chain.Link, bytes int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.head.Newest, k.head.Bytes = tip, k.head.Bytes+int64(bytes)
}

// Update changes the head in memory, for the next save.
func (k *Keeper) Update(change func(*chain.Head)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	change(&k.head)
}

// Current returns the head as it is now. It fails until the log is recovered.
func (k *Keeper) Current() (chain.Head, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.isOpen {
		return chain.Head{}, ErrNotOpen
	}
	return k.head, nil
}

// Progress is the part of Current that each append needs.
func (k *Keeper) Progress() (newest chain.Link, bytes int64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.head.Newest, k.head.Bytes
}

// ShareAccess lets those who may read the log read the head.
func (k *Keeper) ShareAccess(access disk.Access) {
	k.Update(func(*chain.Head) { k.access = access })
}

// SharedAccess returns what ShareAccess was given.
func (k *Keeper) SharedAccess() (access disk.Access) {
	k.Update(func(*chain.Head) { access = k.access })
	return access
}

// Save writes the head if it has changed, or its file has, and returns it. It never returns one that is then taken back.
func (k *Keeper) Save() (chain.Head, error) {
	k.saving.Lock()
	defer k.saving.Unlock()
	head, err := k.Current()
	if err == nil {
		err = k.write(head)
	}
	return head, err
}

func (k *Keeper) write(head chain.Head) error {
	text := head.Text()
	if text == k.savedText {
		if found, err := k.layout.ReadSigned(k.layout.HeadPath()); err == nil && bytes.Equal(found, k.saved) {
			return nil
		}
	}
	k.savedText, k.saved = "", k.key.Sign(head)
	if err := disk.WriteFile(k.layout.Disk(), k.layout.HeadPath(), k.SharedAccess(), k.saved); err != nil {
		return fmt.Errorf("save the signed head: %w", err)
	}
	k.savedText = text
	return nil
}

// Change signs a change to the head, and then has any deed that rests on it done. If either fails, the change is taken back.
func (k *Keeper) Change(apply func(chain.Head) chain.Head, deed func(chain.Head) error) error {
	k.saving.Lock()
	defer k.saving.Unlock()
	if _, err := k.Current(); err != nil {
		return err
	}
	var before, after chain.Head
	k.Update(func(h *chain.Head) {
		before, after = *h, apply(*h)
		*h = after
	})
	err := k.write(after)
	if err == nil && deed != nil {
		err = deed(after)
	}
	if err != nil {
		k.Update(func(h *chain.Head) {
			before.Newest, before.Bytes = h.Newest, before.Bytes+h.Bytes-after.Bytes // lines may have come meanwhile
			*h = before
		})
	}
	return err
}
