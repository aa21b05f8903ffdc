package observer

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/disk"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/docker/deeds"
)

const memoryVersion = 1

// memory is what outlives the process.
type memory struct {
	Version int
	// Project is empty before the first snapshot.
	Project string
	Cursor  docker.Cursor
	Deeds   deeds.State
	Teller  teller
	// Outbox has the lines to write. Those observed lines after the seq Before are its first ones.
	Outbox []record.Entry
	Before uint64

	// isInDoubt says that some of the outbox may be written already.
	isInDoubt bool
}

func (m *memory) beginAnew(project string, at time.Time) {
	m.Project, m.Cursor, m.Deeds = project, docker.Cursor{At: at}, deeds.State{Claims: m.Deeds.Claims}
}

func (o *Observer) load() {
	document, err := os.ReadFile(o.Path)
	if err == nil {
		if err = json.Unmarshal(document, &o.memory); err == nil && (o.memory.Version != memoryVersion || !o.memory.isComplete()) {
			err = errors.New("it is damaged, or a newer release's")
		}
	}
	if o.memory.isInDoubt = true; err != nil {
		o.memory = memory{Version: memoryVersion}
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		o.Logger.Warn("cannot read what the observer knew, so it begins anew", "path", o.Path, "error", err)
		o.queue([]deeds.Deed{{Action: deeds.Gap, At: time.Now()}})
	}
}

func (m *memory) isComplete() bool {
	return m.Deeds.IsComplete() && !slices.Contains(m.Teller.Runs, nil)
}

// save goes on after a failure: a line that is doubled after a crash is better than none.
func (o *Observer) save() {
	document, _ := json.Marshal(o.memory) // it has nothing that can fail
	if err := disk.WriteFile(disk.OS, o.Path, disk.Access{Mode: 0o600}, document); err != nil {
		o.complain("cannot save what the observer knows", err)
	}
	o.savedAt, o.isDirty = time.Now(), false
}

func (o *Observer) queue(told []deeds.Deed) {
	if len(o.memory.Outbox) == 0 {
		o.memory.Before, o.memory.isInDoubt = o.Log.Newest().Seq, false
	}
	for _, d := range told {
		o.memory.Outbox = append(o.memory.Outbox, o.lineOf(d))
	}
}

// write empties the outbox, unless the log cannot be written.
func (o *Observer) write(ctx context.Context) {
	m := &o.memory
	if len(m.Outbox) == 0 || m.isInDoubt && (time.Since(o.savedAt) < retryTime || !o.dropWritten(ctx)) {
		return
	}
	o.save()
	if len(m.Outbox) > 0 {
		_, err := o.Log.Append(m.Outbox...) // which reports its own trouble
		if m.isInDoubt = err != nil; m.isInDoubt {
			return
		}
	}
	m.Outbox = nil
	o.save()
}

func (o *Observer) dropWritten(ctx context.Context) bool {
	m := &o.memory
	if o.Log.Check() != nil {
		return false
	}
	newest := o.Log.Newest().Seq
	if newest > m.Before {
		last, err := query.Files(o.Log.Snapshot).Last(ctx, query.Filter{Observed: new(true)}.With("actor", record.ActorDocker), len(m.Outbox))
		if err != nil {
			return false
		}
		for _, line := range last.Entries {
			if chain.SeqOf(line) > m.Before {
				m.Outbox = m.Outbox[1:]
			}
		}
	}
	m.Before = newest
	return true
}
