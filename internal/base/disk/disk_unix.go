//go:build unix

package disk

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// openFlags keeps a FIFO from blocking an open, and spares Go four calls to set and clear the flag.
const openFlags = syscall.O_NONBLOCK

func (osFS) SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	err = dir.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // some network and desktop mounts cannot sync a folder
	}
	return err
}

func (f osFile) Lock() error {
	if errors.Is(syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		return ErrLocked
	}
	return nil // a mount without locks is no reason to stop logging
}

func ownerOf(info fs.FileInfo) (uid, gid int, ok bool) {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return 0, 0, false
	}
	return int(stat.Uid), int(stat.Gid), true
}

func mayWrite(path string, isFolder bool) error {
	mode := uint32(unix.R_OK | unix.W_OK)
	if isFolder {
		mode |= unix.X_OK
	}
	return unix.Access(path, mode)
}
