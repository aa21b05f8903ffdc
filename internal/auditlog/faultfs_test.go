package auditlog

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"ops-controller/internal/base/disk"
)

// faultFS passes calls on to real files, and keeps beside them what a power cut would leave.
type faultFS struct {
	root string
	// before is called ahead of each operation, and can fail it.
	before func(op, path string) error
	// ignores says which syncs silently do nothing.
	ignores func(op, path string) bool

	names, durableNames map[string]*node
}

// node is a file or folder. A failed sync loses the bytes in lost for good, as on Linux.
type node struct {
	isDir         bool
	data, durable []byte
	lost          [2]int
}

// newFaultFS takes what is in root already as durable.
func newFaultFS(root string) *faultFS {
	f := &faultFS{
		root: root, names: map[string]*node{},
		before:  func(string, string) error { return nil },
		ignores: func(string, string) bool { return false },
	}
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, _ error) error {
		content, _ := os.ReadFile(path)
		f.names[path] = &node{isDir: entry.IsDir(), data: content, durable: slices.Clone(content)}
		return nil
	})
	f.durableNames = maps.Clone(f.names)
	return f
}

func (f *faultFS) do(op, path string, actual func() error, model func()) error {
	err := f.before(op, path)
	if err == nil {
		err = actual()
	}
	if err == nil && !f.ignores(op, path) {
		model()
	}
	return err
}

func nothing() error { return nil }

func (f *faultFS) OpenFile(path string, flag int, mode fs.FileMode) (disk.File, error) {
	if err := f.before("open", path); err != nil {
		return nil, err
	}
	file, err := disk.OS.OpenFile(path, flag, mode)
	if err != nil {
		return nil, err
	}
	if f.names[path] == nil {
		f.names[path] = &node{}
	}
	return &faultFile{File: file, fs: f, path: path, node: f.names[path]}, nil
}

func (f *faultFS) Stat(path string) (fs.FileInfo, error) {
	if err := f.before("stat", path); err != nil {
		return nil, err
	}
	return os.Stat(path)
}

func (f *faultFS) ReadDir(path string) ([]fs.DirEntry, error) {
	if err := f.before("readdir", path); err != nil {
		return nil, err
	}
	return os.ReadDir(path)
}

func (f *faultFS) Mkdir(path string, mode fs.FileMode) error {
	return f.do("mkdir", path, func() error { return os.Mkdir(path, mode) }, func() { f.names[path] = &node{isDir: true} })
}

func (f *faultFS) Rename(from, to string) error {
	return f.do("rename", from, func() error { return os.Rename(from, to) }, func() {
		f.names[to] = f.names[from]
		delete(f.names, from)
	})
}

func (f *faultFS) Remove(path string) error {
	return f.do("remove", path, func() error { return os.Remove(path) }, func() { delete(f.names, path) })
}

func (f *faultFS) SyncDir(dir string) error {
	return f.do("syncdir", dir, nothing, func() { copyNames(f.durableNames, f.names, dir) })
}

func copyNames(to, from map[string]*node, dir string) {
	maps.DeleteFunc(to, func(path string, _ *node) bool { return filepath.Dir(path) == dir })
	for path, n := range from {
		if filepath.Dir(path) == dir {
			to[path] = n
		}
	}
}

type faultFile struct {
	disk.File
	fs   *faultFS
	path string
	node *node
}

// Write with ENOSPC stores half of the data first.
func (f *faultFile) Write(data []byte) (int, error) {
	err := f.fs.before("write", f.path)
	if err == syscall.ENOSPC { //nolint:errorlint // the test's own value
		data = data[:len(data)/2]
	} else if err != nil {
		return 0, err
	}
	n, _ := f.File.Write(data)
	f.node.data = append(f.node.data, data[:n]...)
	return n, err
}

func (f *faultFile) ReadAt(data []byte, offset int64) (int, error) {
	if err := f.fs.before("read", f.path); err != nil {
		return 0, err
	}
	return f.File.ReadAt(data, offset)
}

func (f *faultFile) Stat() (fs.FileInfo, error) {
	if err := f.fs.before("fstat", f.path); err != nil {
		return nil, err
	}
	return f.File.Stat()
}

func (f *faultFile) Truncate(size int64) error {
	return f.fs.do("truncate", f.path, func() error { return f.File.Truncate(size) }, func() {
		n := f.node
		n.data = slices.Clone(n.data[:size])
		n.lost = [2]int{min(n.lost[0], int(size)), min(n.lost[1], int(size))}
	})
}

func (f *faultFile) Sync() error {
	n := f.node
	err := f.fs.do("sync", f.path, nothing, func() {
		n.durable = slices.Clone(n.data)
		clear(n.durable[n.lost[0]:n.lost[1]])
	})
	if err != nil && n.lost[0] == n.lost[1] {
		n.lost = [2]int{min(len(n.durable), len(n.data)), len(n.data)}
	}
	return err
}

// aftermath is one way a crash can leave the disk: file contents by path below the root.
type aftermath struct {
	name  string
	files map[string]string
}

func (f *faultFS) aftermaths() []aftermath {
	synced := func(n *node) []byte { return n.durable }
	unsynced := func(n *node) []byte { return n.data[min(len(n.durable), len(n.data)):] }
	tailed := func(tail func([]byte) []byte) func(*node) []byte {
		return func(n *node) []byte { return slices.Concat(n.durable, tail(unsynced(n))) }
	}
	all := []aftermath{
		f.leave("the process is killed", f.names, func(n *node) []byte { return n.data }),
		f.leave("all that was not synced is lost", f.durableNames, synced),
		f.leave("names survive, but not data", f.names, synced),
		f.leave("writes are torn", f.names, tailed(func(b []byte) []byte { return b[:len(b)/2] })),
		f.leave("writes become NULs", f.names, tailed(func(b []byte) []byte { return make([]byte, len(b)) })),
		f.leave("writes lose their first part", f.names, tailed(func(b []byte) []byte {
			return append(make([]byte, len(b)/3), b[len(b)/3:]...)
		})),
	}
	// A removal may reach the disk ahead of a name that was added in another folder.
	names := maps.Clone(f.durableNames)
	live := slices.Collect(maps.Values(f.names))
	maps.DeleteFunc(names, func(path string, n *node) bool { return f.names[path] == nil && !slices.Contains(live, n) })
	return append(all, f.leave("only removals survive", names, synced))
}

func (f *faultFS) leave(name string, names map[string]*node, content func(*node) []byte) aftermath {
	left := aftermath{name: name, files: map[string]string{}}
	for path, n := range names {
		reachable := !n.isDir
		for dir := filepath.Dir(path); reachable && dir != f.root; dir = filepath.Dir(dir) {
			reachable = names[dir] != nil
		}
		if reachable {
			left.files[strings.TrimPrefix(path, f.root)] = string(content(n))
		}
	}
	return left
}
