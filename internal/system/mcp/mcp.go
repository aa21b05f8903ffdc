// Package mcp edits the list of servers that the MCP gateway polls.
package mcp

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/textfile"
)

// ErrLastServer guards against an empty list, for which the gateway falls back to a default.
var ErrLastServer = errors.New("the last server cannot be removed, or the gateway would fall back to its default; add another first")

// File is the list's path. Callers make one change at a time.
type File string

// Servers returns the list, which is empty if there is no file yet.
func (f File) Servers() ([]string, error) {
	content, err := textfile.Read(string(f))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	servers := []string{}
	for line := range strings.Lines(string(content)) {
		if strings.HasPrefix(strings.TrimSpace(line), "#") {
			continue
		}
		for name := range strings.FieldsFuncSeq(line, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
			if !slices.Contains(servers, name) {
				servers = append(servers, name)
			}
		}
	}
	return servers, nil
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
	if err := f.write(after); err != nil {
		return before, before, fmt.Errorf("%w; the list is replaced whole, so mount its folder, writable, rather than the file", err)
	}
	return before, after, nil
}

func (f File) write(servers []string) error {
	path, access := string(f), disk.Access{Mode: 0o644}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil {
		access = disk.AccessOf(info)
	} else if err := disk.MakeDir(disk.OS, filepath.Dir(path)); err != nil {
		return err
	}
	return disk.WriteFile(disk.OS, path, access, []byte(strings.Join(servers, ",")+"\n"))
}
