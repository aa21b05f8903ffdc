// Package logfiles is the history's files as readers see them: where they are, in what order, and their lines.
package logfiles

import (
	"cmp"
	"path/filepath"
	"strings"

	"ops-controller/internal/base/disk"
)

// Layout says where a history's files are.
type Layout struct {
	// Path is audit.log. Its folder holds all the rest but the archive.
	Path string
	// ArchiveDir is empty when there is no archive.
	ArchiveDir string
	// IsNamed says that a person has named the file, which may then be a copy in any form.
	IsNamed bool
	// Indexes is nil without the signing key. Then every archived file is read.
	Indexes *Indexes
	// FS defaults to disk.OS.
	FS disk.FS
}

// HeadPath is the signed head's file.
func (l Layout) HeadPath() string { return l.Beside("audit.head") }

// KeyPath is where a generated signing key is kept.
func (l Layout) KeyPath() string { return l.Beside("audit.key") }

// OperationsPath is the operations database, which shares the data folder.
func (l Layout) OperationsPath() string { return l.Beside("operations.db") }

// JournalsDir has the journals of the updates that have not ended.
func (l Layout) JournalsDir() string { return l.Beside("updates") }

// Name is the log's file name.
func (l Layout) Name() string { return filepath.Base(l.Path) }

// Dir is the data folder.
func (l Layout) Dir() string { return filepath.Dir(l.Path) }

// Beside names a file in the data folder.
func (l Layout) Beside(name string) string { return filepath.Join(l.Dir(), name) }

// RotatedPath is audit.log.1.
func (l Layout) RotatedPath() string { return l.Path + ".1" }

// HeldDir has the files that were pushed out of audit.log.1 and are still needed.
func (l Layout) HeldDir() string { return l.Beside("audit.held") }

// DamagedPath has the torn bytes that were cut from the log.
func (l Layout) DamagedPath() string { return l.Beside("audit.damaged") }

// RestoredDir has the files that a restore found to be behind the archive.
func (l Layout) RestoredDir() string { return l.Beside("audit.restored") }

// Disk is the file system that the files are on.
func (l Layout) Disk() disk.FS { return cmp.Or(l.FS, disk.OS) }

// Indexes is what it takes to use the archive's indexes.
type Indexes struct {
	Key []byte
	// Doubts takes the path of an archived file whose index is wrong. It may be nil.
	Doubts chan string
}

const indexSuffix = ".index"

// IndexPath is hidden, so that 'zcat archive/*' has the log alone.
func IndexPath(archived string) string {
	return filepath.Join(filepath.Dir(archived), "."+filepath.Base(archived)+indexSuffix)
}

// IsIndexName reports whether IndexPath gives such a name, or it is that of a draft of one.
func IsIndexName(name string) bool {
	if draft, isDraft := strings.CutSuffix(name, ".tmp"); isDraft {
		name = strings.TrimPrefix(draft, ".")
	}
	return strings.HasPrefix(name, ".audit-") && strings.HasSuffix(name, indexSuffix)
}
