package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"ops-controller/internal/base/lazy"
)

// DeniedError is a file or folder that this process may not use.
type DeniedError struct {
	Path string
	// Reason names its owner and this process's user, and Cure is the command that ends it, if one does.
	Reason, Cure string
}

func (d *DeniedError) Error() string {
	if d.Cure == "" {
		return d.Reason
	}
	return d.Reason + ": " + d.Cure
}

// CheckWritable finds what keeps this process from changing, or making, the file or folder at path.
// Its cure gives it all that is under root. It changes nothing.
func CheckWritable(path, root string) *DeniedError {
	for asked := path; ; {
		info, err := os.Stat(path)
		if parent := filepath.Dir(path); err != nil && parent != path {
			path = parent // it is not there, or the way to it is barred
			continue
		}
		if err == nil && path != asked && !info.IsDir() {
			return &DeniedError{Path: path, Reason: fmt.Sprintf("%s is a file, so %s cannot be made; name another place", path, asked)}
		}
		if err == nil {
			err = mayWrite(path, info.IsDir())
		}
		if err == nil {
			return nil
		}
		return denial(path, root, info, err)
	}
}

func denial(path, root string, info fs.FileInfo, cause error) *DeniedError {
	if !errors.Is(cause, fs.ErrPermission) || info == nil {
		return &DeniedError{Path: path, Reason: fmt.Sprintf("%s cannot be written (%v); mount it writable", path, cause)}
	}
	owner, user := AccessOf(info), fmt.Sprintf("%d:%d", os.Geteuid(), os.Getegid())
	d := &DeniedError{Path: path, Reason: fmt.Sprintf("%s belongs to uid %d with mode %o, and the controller runs as uid %d", path, owner.uid, owner.Mode, os.Geteuid())}
	if os.Geteuid() == 0 {
		d.Reason += " with no capabilities"
	}
	d.Reason += "; in a container, run this on the host's folder that is mounted there"
	switch _, err := os.Stat(root); {
	case owner.uid == os.Geteuid():
		d.Cure = "chmod -R u+rwX " + Quote(path)
	case errors.Is(err, fs.ErrNotExist):
		d.Cure = fmt.Sprintf("mkdir -p %s && chown %s %[1]s", Quote(root), user)
	case err != nil:
		d.Cure = "chmod o+x " + Quote(path)
	default:
		d.Cure = "chown -R " + user + " " + Quote(root)
	}
	return d
}

var plainPath = lazy.Regexp(`^[\w./:@%+=-]+$`)

// Quote makes a path one word for a shell, whatever its working folder.
func Quote(path string) string {
	if whole, err := filepath.Abs(path); err == nil {
		path = whole
	}
	return QuoteWord(path)
}

// QuoteWord makes any text one word for a shell.
func QuoteWord(text string) string {
	if plainPath().MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// Owner returns the user and the group that the access names.
func (a Access) Owner() (uid, gid int, isKnown bool) { return a.uid, a.gid, a.hasOwner }
