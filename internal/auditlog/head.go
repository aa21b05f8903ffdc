package auditlog

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/disk"
)

var errNotOpen = errors.New("the log is not open yet")

// headKeeper keeps audit.head close behind the chain.
type headKeeper struct {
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

// begin saves the first head of this process.
func (k *headKeeper) begin(head chain.Head) error {
	k.saving.Lock()
	defer k.saving.Unlock()
	err := k.write(head)
	if err == nil {
		k.update(func(h *chain.Head) { *h, k.isOpen = head, true })
	}
	return err
}

// advance notes that more bytes, which end with the line tip, are on disk.
func (k *headKeeper) advance(tip chain.Link, bytes int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.head.Newest, k.head.Bytes = tip, k.head.Bytes+int64(bytes)
}

func (k *headKeeper) update(change func(*chain.Head)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	change(&k.head)
}

// current returns the head as it is now. It fails until the log is recovered.
func (k *headKeeper) current() (chain.Head, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.isOpen {
		return chain.Head{}, errNotOpen
	}
	return k.head, nil
}

// progress is the part of current that each append needs.
func (k *headKeeper) progress() (newest chain.Link, bytes int64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.head.Newest, k.head.Bytes
}

// shareAccess lets those who may read the log read the head.
func (k *headKeeper) shareAccess(access disk.Access) {
	k.update(func(*chain.Head) { k.access = access })
}

func (k *headKeeper) sharedAccess() (access disk.Access) {
	k.update(func(*chain.Head) { access = k.access })
	return access
}

// save writes the head if it has changed, or its file has, and returns it. It never returns one that is then taken back.
func (k *headKeeper) save() (chain.Head, error) {
	k.saving.Lock()
	defer k.saving.Unlock()
	head, err := k.current()
	if err == nil {
		err = k.write(head)
	}
	return head, err
}

func (k *headKeeper) write(head chain.Head) error {
	text := head.Text()
	if text == k.savedText {
		if found, err := k.layout.ReadSigned(k.layout.HeadPath()); err == nil && bytes.Equal(found, k.saved) {
			return nil
		}
	}
	k.savedText, k.saved = "", k.key.Sign(head)
	if err := disk.WriteFile(k.layout.Disk(), k.layout.HeadPath(), k.sharedAccess(), k.saved); err != nil {
		return fmt.Errorf("save the signed head: %w", err)
	}
	k.savedText = text
	return nil
}

// change signs a change to the head, and then has any deed that rests on it done. If either fails, the change is taken back.
func (k *headKeeper) change(apply func(chain.Head) chain.Head, deed func(chain.Head) error) error {
	k.saving.Lock()
	defer k.saving.Unlock()
	if _, err := k.current(); err != nil {
		return err
	}
	var before, after chain.Head
	k.update(func(h *chain.Head) {
		before, after = *h, apply(*h)
		*h = after
	})
	err := k.write(after)
	if err == nil && deed != nil {
		err = deed(after)
	}
	if err != nil {
		k.update(func(h *chain.Head) {
			before.Newest, before.Bytes = h.Newest, before.Bytes+h.Bytes-after.Bytes // lines may have come meanwhile
			*h = before
		})
	}
	return err
}
