// Package mcp edits the list of servers that the MCP gateway polls.
package mcp

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/textfile"
)

// ErrLastServer guards against an empty list, for which the gateway falls back to a default.
var ErrLastServer = errors.New("the last server cannot be removed, or the gateway would fall back to its default; add another first")

// File is the list's path. Callers make one change at a time.
type File string

// Servers returns the list, which is empty if there is no file yet. People also write it as YAML, JSON or Markdown.
func (f File) Servers() ([]string, error) {
	content, err := textfile.Read(string(f))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	servers := []string{}
	for line := range strings.Lines(string(content)) {
		line, _, _ = strings.Cut(line, "#")
		for word := range strings.FieldsFuncSeq(line, isSeparator) {
			switch name := strings.Trim(word, `"'“”‘’`); {
			case strings.HasPrefix(name, "```"), !strings.ContainsFunc(name, isLetterOrDigit), listKey().MatchString(name):
			case strings.HasSuffix(name, ":") || strings.ContainsAny(name, `"=`):
				return nil, fmt.Errorf("%s has %q, which is no server's name; write the names alone, with commas between them", f, word)
			case !slices.Contains(servers, name):
				servers = append(servers, name)
			}
		}
	}
	return servers, nil
}

var listKey = lazy.Regexp(`(?i)^\w*servers"?:$`)

func isLetterOrDigit(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }
func isSeparator(r rune) bool {
	return strings.ContainsRune(",;[]{}", r) || unicode.IsSpace(r) || unicode.Is(unicode.Cf, r)
}

// Exists reports whether there is a list yet.
func (f File) Exists() bool {
	_, err := os.Stat(string(f))
	return !errors.Is(err, fs.ErrNotExist)
}

// Check finds what would keep a change from being written, with the list's owner kept.
func (f File) Check() *disk.DeniedError {
	path := f.target()
	inPlace := disk.CheckWritable(path, filepath.Dir(path))
	if info, err := os.Stat(path); inPlace != nil && err == nil {
		// One's own file can be replaced, whatever its mode.
		if uid, _, _ := disk.AccessOf(info).Owner(); uid == os.Geteuid() {
			return disk.CheckWritable(filepath.Dir(path), filepath.Dir(path))
		}
		// A chown would shut out the dashboard, which writes the list too.
		if inPlace.Cure != "" {
			inPlace.Cure = fmt.Sprintf("chgrp %d %s && chmod g+rw %[2]s", os.Getegid(), disk.Quote(path))
		}
	}
	return inPlace
}

func (f File) target() string {
	if target, err := filepath.EvalSymlinks(string(f)); err == nil {
		return target
	}
	return string(f)
}

// Set puts a server in the list or takes it out, and returns the list before and after.
func (f File) Set(server string, enabled bool) (before, after []string, err error) {
	if before, err = f.Servers(); err != nil || slices.Contains(before, server) == enabled {
		return before, before, err
	}
	after = slices.DeleteFunc(slices.Clone(before), func(name string) bool { return name == server })
	if enabled {
		after = append(after, server)
	}
	if len(after) == 0 {
		return before, before, ErrLastServer
	}
	if err := f.write([]byte(strings.Join(after, ",") + "\n")); err != nil {
		if denial := f.Check(); denial != nil {
			err = denial
		}
		return before, before, err
	}
	return before, after, nil
}

var errOwnerLost = errors.New("a new file would not belong to the list's owner")

// write replaces the file, so that the gateway never sees half of it. Where that cannot be done,
// or would take the file from its owner, it writes over the old content.
func (f File) write(content []byte) error {
	path := f.target()
	info, err := os.Stat(path)
	if err != nil {
		return cmp.Or(disk.MakeDir(disk.OS, filepath.Dir(path)), disk.WriteFile(disk.OS, path, disk.Access{Mode: 0o644}, content))
	}
	access, draft := disk.AccessOf(info), filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".tmp")
	err = disk.Publish(disk.OS, draft, access, func(file io.Writer) (string, error) {
		if made, err := os.Stat(draft); err == nil && disk.AccessOf(made) != access {
			return "", errOwnerLost
		}
		_, err := file.Write(content)
		return path, err
	})
	if err == nil {
		return nil
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	// One write covers all of the old list, so a reader finds that or the new one.
	_, err = file.Write(append(content, bytes.Repeat([]byte("\n"), max(int(info.Size())-len(content), 0))...))
	if err == nil {
		err = cmp.Or(file.Truncate(int64(len(content))), file.Sync())
	}
	return errors.Join(err, file.Close())
}
