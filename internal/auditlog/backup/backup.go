// Package backup packs a data folder and its archive into a .tar.gz that is consistent, whether a controller runs or not.
package backup

import (
	"archive/tar"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"ops-controller/internal/auditlog/logfiles"
)

// archiveFolder is where a backup has the archive.
const archiveFolder = "archive"

// Options says what to pack.
type Options struct {
	logfiles.Layout
	// Patience is how long a controller that may be running gets to sign the log's last lines.
	Patience time.Duration
	// Without has the paths to leave out.
	Without []string
	// OperationsCopy, if set, is a consistent copy to pack in the place of the operations database.
	OperationsCopy string
}

// Contents counts what was packed.
type Contents struct {
	Files int   `json:"files"`
	Bytes int64 `json:"bytes"`
	// SignedSeq is the newest line that the backup's head covers.
	SignedSeq uint64 `json:"signed_seq"`
	// LastSeq is higher if no controller signed the last lines, as after a crash or on a full disk.
	LastSeq uint64 `json:"last_seq"`
}

// Write packs the data folder's files at the top, and the archive's under archive/.
func Write(ctx context.Context, out io.Writer, options Options) (Contents, error) {
	history, err := pinHistory(options)
	if err != nil {
		return Contents{}, err
	}
	defer history.close()
	if err := history.requireArchive(options.Layout); err != nil {
		return Contents{}, err
	}
	zipper, _ := gzip.NewWriterLevel(out, gzip.BestSpeed) // the level is valid
	p := &packer{Options: options, ctx: ctx, tar: tar.NewWriter(zipper), folders: map[string]bool{".": true}}
	p.contents.SignedSeq = history.head.Newest.Seq
	if err := history.pack(p); err != nil {
		return p.contents, err
	}
	if err := fs.WalkDir(os.DirFS(options.Dir()), ".", p.packOther); err != nil {
		return p.contents, fmt.Errorf("in %s: %w", options.Dir(), err)
	}
	return p.contents, errors.Join(p.tar.Close(), zipper.Close())
}

type packer struct {
	Options
	ctx      context.Context
	tar      *tar.Writer
	folders  map[string]bool
	contents Contents
}

// packOther packs what the data folder has beside the history.
func (p *packer) packOther(name string, entry fs.DirEntry, err error) error {
	path := filepath.Join(p.Dir(), name)
	if name != "." && p.leavesOut(path) {
		if entry.IsDir() {
			return fs.SkipDir
		}
		return nil
	}
	if err != nil || entry.IsDir() {
		return err
	}
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return unlessGone(err)
	}
	if path == p.OperationsPath() && p.OperationsCopy != "" {
		// An empty journal replaces any that is there when the backup is unpacked, which would damage the database.
		if err := p.pack(name+"-wal", info, io.NewSectionReader(strings.NewReader(""), 0, 0)); err != nil {
			return err
		}
		path = p.OperationsCopy
	}
	file, err := os.Open(path)
	if err != nil {
		return unlessGone(err)
	}
	defer file.Close()
	opened, err := file.Stat()
	if err != nil {
		return err
	}
	return p.pack(name, info, io.NewSectionReader(file, 0, opened.Size()))
}

func unlessGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// leavesOut knows the history, which is packed apart, the locks and drafts, which are no state,
// earlier backups, which may hold the secrets, and updates' journals, which hold the containers' and must not be played again.
func (p *packer) leavesOut(path string) bool {
	name := filepath.Base(path)
	if name == "lost+found" || strings.HasSuffix(name, ".lock") || IsBackupName(name) || strings.HasPrefix(name, ".") && strings.HasSuffix(name, ".tmp") {
		return true
	}
	if isSame(filepath.Dir(path), p.ArchiveDir) && logfiles.BelongsToArchive(name) {
		return true
	}
	own := []string{p.Path, p.RotatedPath(), p.HeadPath(), p.HeldDir(), p.ArchiveDir, p.JournalsDir()}
	if p.OperationsCopy != "" {
		own = append(own, p.OperationsPath()+"-wal", p.OperationsPath()+"-shm")
	}
	return slices.ContainsFunc(slices.Concat(own, p.Without), func(other string) bool { return isSame(path, other) })
}

// IsBackupName reports whether a file is named as a backup is.
func IsBackupName(name string) bool {
	name = strings.TrimSuffix(name, ".part")
	return strings.HasSuffix(name, ".tar.gz") || strings.HasSuffix(name, ".tgz")
}

// isSame compares names rather than files, as a rotation may come between two looks.
func isSame(a, b string) bool {
	resolve := func(path string) string {
		path, _ = filepath.Abs(path) // which fails only without a working folder
		if target, err := filepath.EvalSymlinks(path); err == nil {
			return target
		}
		if folder, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
			return filepath.Join(folder, filepath.Base(path))
		}
		return path
	}
	return a != "" && b != "" && resolve(a) == resolve(b)
}

// pack adds a file with the mode and the owner that info gives.
func (p *packer) pack(name string, info fs.FileInfo, content *io.SectionReader) error {
	if err := errors.Join(p.ctx.Err(), p.packFolder(filepath.Dir(name))); err != nil {
		return err
	}
	if err := p.writeHeader(name, info, content.Size()); err != nil {
		return err
	}
	if _, err := io.CopyN(p.tar, content, content.Size()); err != nil {
		return fmt.Errorf("pack %s: %w", name, err)
	}
	p.contents.Files, p.contents.Bytes = p.contents.Files+1, p.contents.Bytes+content.Size()
	return nil
}

// packFolder keeps a folder's owner, without which a controller that is not root could not write to it again.
func (p *packer) packFolder(name string) error {
	if p.folders[name] {
		return nil
	}
	p.folders[name] = true
	path := filepath.Join(p.Dir(), name)
	if name == archiveFolder && p.ArchiveDir != "" {
		path = p.ArchiveDir
	}
	info, err := os.Stat(path)
	if err := errors.Join(err, p.packFolder(filepath.Dir(name))); err != nil {
		return err
	}
	return p.writeHeader(name+"/", info, 0)
}

func (p *packer) writeHeader(name string, info fs.FileInfo, size int64) error {
	header, err := tar.FileInfoHeader(info, "")
	if err != nil {
		return err
	}
	// Names of users mean nothing between a container and its host, and tar would prefer them to the numbers.
	header.Name, header.Size, header.Uname, header.Gname = filepath.ToSlash(name), size, "", ""
	header.ModTime = header.ModTime.Truncate(time.Second)
	return p.tar.WriteHeader(header)
}
