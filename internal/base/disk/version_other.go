//go:build !linux

package disk

import (
	"io/fs"
	"time"
)

// Version returns what tells a file's content from any that it had before, as long as nobody sets its time back.
func Version(info fs.FileInfo) (inode uint64, changed time.Time) { return 0, info.ModTime() }
