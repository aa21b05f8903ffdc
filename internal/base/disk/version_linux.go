package disk

import (
	"io/fs"
	"syscall"
	"time"
)

// Version returns what tells a file's content from any that it had before. Unlike its time of modification, its owner cannot set that back.
func Version(info fs.FileInfo) (inode uint64, changed time.Time) {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ino, time.Unix(stat.Ctim.Unix())
	}
	return 0, info.ModTime()
}
