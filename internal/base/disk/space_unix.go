//go:build linux || darwin

package disk

import "syscall"

// Space returns the size of the volume that has path, and how much of it this user may still fill.
func Space(path string) (total, free int64, err error) {
	var volume syscall.Statfs_t
	err = syscall.Statfs(path, &volume)
	block := int64(volume.Bsize)                                           //nolint:unconvert // its type differs between systems
	return int64(volume.Blocks) * block, int64(volume.Bavail) * block, err //nolint:gosec // no volume has 2^63 blocks
}
