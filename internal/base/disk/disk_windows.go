package disk

import (
	"io/fs"
	"os"
)

const openFlags = 0

// SyncDir does nothing: Windows cannot sync a folder, and NTFS journals names itself.
func (osFS) SyncDir(string) error { return nil }

// Lock does nothing: a lock on Windows would shut out readers too.
func (osFile) Lock() error { return nil }

// Truncate goes by name, because Windows refuses it on a handle opened for appending.
func (f osFile) Truncate(size int64) error { return os.Truncate(f.Name(), size) }

func ownerOf(fs.FileInfo) (uid, gid int, ok bool) { return 0, 0, false }

// mayWrite cannot tell: only an attempt shows what an access list allows.
func mayWrite(string, bool) error { return nil }
