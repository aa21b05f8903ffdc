package index

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"ops-controller/internal/auditlog/logfiles"
)

const lookInterval, retryInterval = time.Second, time.Minute

// Keep has every archived file indexed until ctx ends. It looks again when the folder changes, and when a search has doubted an index.
func Keep(ctx context.Context, layout logfiles.Layout, logger *slog.Logger) {
	var sweptAt time.Time
	for hasFailed, wait := false, time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		var doubted []string
		for len(layout.Indexes.Doubts) > 0 {
			doubted = append(doubted, <-layout.Indexes.Doubts)
		}
		info, err := os.Stat(layout.ArchiveDir)
		if wait = lookInterval; err != nil || info.ModTime().Equal(sweptAt) && doubted == nil && !hasFailed {
			continue
		}
		// A second change within the grain of that time would not show.
		if sweptAt = info.ModTime(); time.Since(sweptAt).Abs() < lookInterval {
			sweptAt = time.Time{}
		}
		err = Sweep(ctx, layout, doubted...)
		if err != nil && !hasFailed && ctx.Err() == nil {
			logger.Warn("cannot index the audit archive, so searches of it are slower", "error", err)
		}
		if hasFailed = err != nil; hasFailed {
			wait = retryInterval
		}
	}
}

// Sweep builds the indexes that are missing, stale or of a doubted file, the newest first, and removes drafts and those whose file has gone.
func Sweep(ctx context.Context, layout logfiles.Layout, doubted ...string) error {
	entries, _ := os.ReadDir(layout.ArchiveDir) // Shelf meets the same error
	shelf, err := layout.Shelf(layout.ArchiveDir)
	wanted := map[string]bool{}
	for _, archived := range shelf {
		wanted[logfiles.IndexPath(archived.Path)] = true
	}
	for _, entry := range entries {
		if path := filepath.Join(layout.ArchiveDir, entry.Name()); err == nil && logfiles.IsIndexName(entry.Name()) && (!wanted[path] || entry.IsDir()) {
			_ = os.Remove(path) // one that stays is never read
		}
	}
	// In a folder that is full or read-only, each try would unzip a file for nothing.
	const mostFailures = 3
	failures := 0
	for _, archived := range slices.Backward(shelf) {
		if archived.IsArchived() && ctx.Err() == nil && failures < mostFailures && !isSound(archived, slices.Contains(doubted, archived.Path)) {
			if failure := Build(ctx, archived); failure != nil && !errors.Is(failure, fs.ErrNotExist) {
				err, failures = cmp.Or(err, failure), failures+1
			}
		}
	}
	return err
}

// isSound checks the first part, which shows an index that is stale, or else all of them.
func isSound(archived *logfiles.Segment, checksAll bool) bool {
	x := Open(archived)
	defer x.Close()
	for number := uint32(0); x != nil; number++ {
		if _, isGenuine := x.part(number); !isGenuine || !checksAll || number == x.pages {
			return isGenuine
		}
	}
	return false
}
