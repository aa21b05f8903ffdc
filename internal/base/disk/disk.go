// Package disk holds the file operations whose order decides what survives a crash.
//
// A file's content is safe after File.Sync. Its name, whether created, renamed or removed,
// is safe after FS.SyncDir on its folder.
package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// File is an open file.
type File interface {
	io.WriteCloser
	io.ReaderAt
	Stat() (fs.FileInfo, error)
	Truncate(size int64) error
	Chmod(mode fs.FileMode) error
	Chown(uid, gid int) error
	// Sync makes the content and the length durable.
	Sync() error
	// Lock claims the file until it is closed, or fails with ErrLocked.
	Lock() error
}

// FS is the file system. Tests wrap OS to fail or crash at each call.
type FS interface {
	OpenFile(path string, flag int, mode fs.FileMode) (File, error)
	Stat(path string) (fs.FileInfo, error)
	ReadDir(path string) ([]fs.DirEntry, error)
	Mkdir(path string, mode fs.FileMode) error
	Rename(from, to string) error
	Remove(path string) error
	SyncDir(path string) error
}

// ErrLocked means that another process has claimed the file.
var ErrLocked = errors.New("locked by another process")

// OS is the real file system.
var OS FS = osFS{}

type osFS struct{}

type osFile struct{ *os.File }

func (osFS) OpenFile(path string, flag int, mode fs.FileMode) (File, error) {
	file, err := os.OpenFile(path, flag|openFlags, mode)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (osFS) Stat(path string) (fs.FileInfo, error)      { return os.Stat(path) }
func (osFS) ReadDir(path string) ([]fs.DirEntry, error) { return os.ReadDir(path) }
func (osFS) Mkdir(path string, mode fs.FileMode) error  { return os.Mkdir(path, mode) }
func (osFS) Rename(from, to string) error               { return os.Rename(from, to) }
func (osFS) Remove(path string) error                   { return os.Remove(path) }

// Access says who may use a file.
type Access struct {
	Mode     fs.FileMode
	uid, gid int
	hasOwner bool
}

// AccessOf returns the mode, owner and group of an existing file.
func AccessOf(info fs.FileInfo) Access {
	access := Access{Mode: info.Mode().Perm()}
	access.uid, access.gid, access.hasOwner = ownerOf(info)
	return access
}

// Apply gives file this access as far as the process and the file system allow:
// only root may give a file away, and some mounts have no modes at all.
func (a Access) Apply(file File) {
	if a.hasOwner && file.Chown(a.uid, a.gid) != nil {
		_ = file.Chown(-1, a.gid)
	}
	_ = file.Chmod(a.Mode)
}

// MakeDir creates a folder and any missing parents, and syncs the name of each.
// It syncs the name of a folder that exists, too, since an earlier call may have been cut short.
func MakeDir(fsys FS, path string) error {
	parent := filepath.Dir(path)
	_, err := fsys.Stat(path)
	if errors.Is(err, fs.ErrNotExist) && parent != path {
		if err = MakeDir(fsys, parent); err == nil {
			err = fsys.Mkdir(path, 0o755)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	// A parent that may not be read, or written, is not one in which this process made the folder.
	if err := fsys.SyncDir(parent); err != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.EROFS) {
		return err
	}
	return nil
}

// WriteFile replaces path with content, so that a reader or a crash finds the old file or the new.
func WriteFile(fsys FS, path string, access Access, content []byte) error {
	return Fill(fsys, path, access, bytes.NewReader(content))
}

// Fill is WriteFile for content that is read as it is written.
func Fill(fsys FS, path string, access Access, content io.Reader) error {
	dir, name := filepath.Split(path)
	return Publish(fsys, filepath.Join(dir, "."+name+".tmp"), access, func(w io.Writer) (string, error) {
		_, err := io.Copy(w, content)
		return path, err
	})
}

// Publish has fill write to draft, syncs it, renames it to the path that fill returns, and syncs the folder.
func Publish(fsys FS, draft string, access Access, fill func(io.Writer) (path string, err error)) error {
	// A crash may have left a draft. Creating it anew also refuses a link planted under its name.
	_ = fsys.Remove(draft)
	file, err := fsys.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, access.Mode)
	if err != nil {
		return err
	}
	access.Apply(file)
	path, err := fill(file)
	if err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = fsys.Rename(draft, path)
	}
	if err != nil {
		_ = fsys.Remove(draft)
		return err
	}
	if err := fsys.SyncDir(filepath.Dir(path)); err != nil {
		return fmt.Errorf("sync the folder of %s: %w", path, err)
	}
	return nil
}
