// Package watch tells when a folder may have changed.
package watch

import (
	"context"
	"time"

	"github.com/fsnotify/fsnotify"
)

// Folder gives a cue for any event in dir, and at every interval as well, because Docker Desktop and NFS
// send no events. Watching the folder, not a file, survives saves by rename and swapped symlinks.
// Cues are merged while the receiver is busy, and the channel is closed when ctx ends.
func Folder(ctx context.Context, dir string, interval time.Duration) <-chan struct{} {
	cues := make(chan struct{}, 1)
	watcher := watcherOf(dir)
	var events <-chan fsnotify.Event
	var overflows <-chan error
	if watcher != nil {
		events, overflows = watcher.Events, watcher.Errors
	}
	go func() {
		defer close(cues)
		if watcher != nil {
			defer watcher.Close()
		}
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-events:
			case <-overflows: //nolint:errcheck // whatever went wrong, it is a cue to look
			case <-ticker.C:
			}
			select {
			case cues <- struct{}{}:
			default:
			}
		}
	}()
	return cues
}

// watcherOf returns nil where there can be no events. A user may have only so many watchers, so none is kept idle.
func watcherOf(dir string) *fsnotify.Watcher {
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return nil
	}
	if watcher.Add(dir) != nil {
		_ = watcher.Close()
		return nil
	}
	return watcher
}
