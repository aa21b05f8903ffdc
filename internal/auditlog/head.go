package auditlog

import (
	"errors"
	"fmt"
	"sync"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/disk"
)

// headKeeper keeps audit.head close behind the chain.
type headKeeper struct {
	layout logfiles.Layout
	key    *chain.Key

	// saving is held across the disk's work, and mu only for the fields, so that appends never wait for a save.
	saving sync.Mutex
	saved  chain.Head

	mu     sync.Mutex
	head   chain.Head // zero until the log is recovered
	access disk.Access
	// withheld keeps the old head on disk until the damage that it shows has its line.
	withheld bool
}

func (k *headKeeper) begin(head chain.Head, withheld bool) {
	k.update(func(h *chain.Head) { *h, k.withheld = head, withheld })
}

// advance notes that the lines up to tip are on disk.
func (k *headKeeper) advance(tip chain.Link) {
	k.update(func(h *chain.Head) { h.Newest, k.withheld = tip, false })
}

func (k *headKeeper) update(change func(*chain.Head)) chain.Head {
	k.mu.Lock()
	defer k.mu.Unlock()
	change(&k.head)
	return k.head
}

func (k *headKeeper) current() chain.Head { return k.update(func(*chain.Head) {}) }

// shareAccess lets those who may read the log read the head.
func (k *headKeeper) shareAccess(access disk.Access) {
	k.update(func(*chain.Head) { k.access = access })
}

// save writes the head if it has changed, or its file is gone.
func (k *headKeeper) save() error {
	k.saving.Lock()
	defer k.saving.Unlock()
	var access disk.Access
	var withheld bool
	head := k.update(func(*chain.Head) { access, withheld = k.access, k.withheld })
	if withheld || head.Start == 0 {
		return nil
	}
	if head.Text() == k.saved.Text() {
		if _, err := k.layout.Disk().Stat(k.layout.HeadPath()); err == nil {
			return nil
		}
	}
	k.saved = chain.Head{}
	if err := disk.WriteFile(k.layout.Disk(), k.layout.HeadPath(), access, k.key.Sign(head)); err != nil {
		return fmt.Errorf("save the signed head: %w", err)
	}
	k.saved = head
	return nil
}

// giveUp signs that the lines up to seq need no longer be there, and then has drop remove them.
func (k *headKeeper) giveUp(seq uint64, drop func() error) error {
	var before chain.Place
	after := k.update(func(h *chain.Head) {
		before = h.Start
		if h.Start != 0 {
			h.Start = max(h.Start, chain.PlaceOf(min(seq, h.Newest.Seq)+1))
		}
	}).Start
	if after == 0 {
		return errors.New("the log is not open yet")
	}
	err := k.save()
	if err == nil {
		err = drop()
	}
	if err != nil {
		k.update(func(h *chain.Head) {
			if h.Start == after {
				h.Start = before
			}
		})
	}
	return err
}
