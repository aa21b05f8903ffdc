package disk

import (
	"errors"
	"io/fs"
	"syscall"
)

// Sync uses fdatasync, which covers content and length and leaves out the timestamps.
func (f osFile) Sync() error {
	for {
		err := syscall.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &fs.PathError{Op: "sync", Path: f.Name(), Err: err}
		}
	}
}
