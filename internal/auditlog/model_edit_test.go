package auditlog

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/redact"
)

// What the model does to the files, with every right but the key.

type stashed struct {
	path    string
	content []byte
}

func (w *world) files(patterns ...string) (paths []string) {
	for _, pattern := range patterns {
		found, _ := filepath.Glob(pattern)
		paths = append(paths, found...)
	}
	return paths
}

func (w *world) edit() {
	w.edited = true
	logs := w.files(w.options.Path, w.options.RotatedPath(), w.options.HeldDir()+"/audit-*", w.archiveDir+"/audit-*.gz")
	all := append(w.files(w.options.HeadPath(), w.archiveDir+"/.audit-head-*"), logs...)
	if len(logs) == 0 {
		return
	}
	switch path := pick(w, all); w.IntN(16) {
	case 0, 1:
		w.say("EDIT: remove %s", filepath.Base(path))
		must(os.Remove(path))
	case 2:
		w.say("EDIT: remove the head")
		must(ignoreAbsence(os.Remove(w.options.HeadPath())))
	case 3:
		w.say("EDIT: keep a copy of every file")
		w.stash = nil
		for _, path := range all {
			content, _ := os.ReadFile(path)
			w.stash = append(w.stash, stashed{path, content})
		}
	case 4, 5:
		share := pick(w, []int{40, 100})
		for _, file := range w.stash {
			if w.chance(share) && os.WriteFile(file.path, file.content, 0o640) == nil {
				w.say("EDIT: put back the earlier %s", filepath.Base(file.path))
			}
		}
	case 6:
		other := pick(w, all)
		w.say("EDIT: copy %s over %s", filepath.Base(path), filepath.Base(other))
		content, _ := os.ReadFile(path)
		must(os.WriteFile(other, content, 0o640))
	case 7:
		w.say("EDIT: rename audit.log to audit.log.1")
		w.oweAll()
		if os.Rename(w.options.Path, w.options.RotatedPath()) == nil && w.chance(60) {
			w.editLines(w.options.RotatedPath())
		}
	case 8:
		w.plant(pick(w, logs))
	default:
		w.editLines(pick(w, logs))
	}
	if w.log != nil && w.chance(50) {
		w.tick()
	}
}

func (w *world) forged(after chain.Link) string {
	w.events++
	entry := record.Entry{Action: "forged", Resource: fmt.Sprint(w.events)}
	if w.chance(15) {
		entry.Action = record.ActionAcknowledge
	}
	line, _ := chain.AppendLine(nil, pick(w, []string{"2020-01-01T00:00:00.000Z", w.now.Format(record.TimeLayout)}), entry.AppendBody(nil, &redact.Scrubber{}), after)
	return string(line)
}

func linkOf(line string) chain.Link { return chain.LinkOf([]byte(strings.TrimSpace(line))) }

var chainMembers = regexp.MustCompile(`,"seq":\d+,"prev":"\w+"`)

func (w *world) editLines(path string) {
	lines := slices.Collect(strings.Lines(readPlain(path)))
	if len(lines) == 0 {
		lines = []string{"\n"}
	}
	i := w.IntN(len(lines))
	edits := []struct {
		name string
		do   func()
	}{
		{"remove line", func() { lines = slices.Delete(lines, i, i+1) }},
		{"cut all before line", func() { lines = lines[i:] }},
		{"cut all from line", func() { lines = lines[:i] }},
		{"change line", func() { lines[i] = strings.Replace(lines[i], `"ok"`, `"no"`, 1) }},
		{"backdate from line", func() {
			for j := i; j < len(lines); j++ {
				lines[j] = strings.Replace(lines[j], "2026-", "2020-", 1)
			}
		}},
		{"repeat line", func() { lines = slices.Insert(lines, w.IntN(len(lines)+1), lines[i]) }},
		{"swap the first with line", func() { lines[0], lines[i] = lines[i], lines[0] }},
		{"insert an old line before line", func() {
			w.events++
			lines = slices.Insert(lines, i, fmt.Sprintf(`{"ts": "2026-01-01T00:00:00Z", "action": "forged", "resource": "%d"}`+"\n", w.events))
		}},
		{"insert any seq before line", func() { lines = slices.Insert(lines, i, w.forged(chain.Link{Seq: uint64(w.IntN(40))})) }},
		{"link a line to the last, not line", func() { lines = append(lines, w.forged(linkOf(lines[len(lines)-1]))) }},
		{"forge anew from line", func() {
			after := chain.Before([]byte(strings.TrimSpace(lines[i])))
			for j := i; j < len(lines); j++ {
				lines[j] = w.forged(after)
				after = linkOf(lines[j])
			}
		}},
		{"strip the chain from line", func() {
			for j := i; j < len(lines); j++ {
				lines[j] = chainMembers.ReplaceAllString(lines[j], "")
			}
		}},
		{"pad before line", func() { lines = slices.Insert(lines, i, strings.Repeat(" ", modelMaxBytes)+"\n") }},
	}
	edit := pick(w, edits)
	w.say("EDIT %s: %s %d of %d", filepath.Base(path), edit.name, i+1, len(lines))
	edit.do()
	if !strings.HasSuffix(path, ".gz") && w.chance(60) {
		must(os.WriteFile(path, []byte(strings.Join(lines, "")), 0o640))
		return
	}
	must(os.Remove(path))
	w.writeLike(path, lines)
}

var namedSummary = regexp.MustCompile(`-\d{8}T\d{6}Z-\d{8}T\d{6}Z-seq\d+-`)

// writeLike writes a file as the controller would, which for the archive includes a name that fits its lines.
func (w *world) writeLike(path string, lines []string) {
	content := []byte(strings.Join(lines, ""))
	if strings.HasSuffix(path, ".gz") {
		var found logfiles.Summary
		for _, line := range lines {
			found.Add([]byte(strings.TrimSpace(line)))
		}
		if stamp := "20060102T150405Z"; w.chance(85) {
			path = namedSummary.ReplaceAllString(path, fmt.Sprintf("-%s-%s-seq%d-", found.Earliest.Format(stamp), found.Latest.Format(stamp), found.LastSeq))
		}
		var zipped bytes.Buffer
		zipper, _ := gzip.NewWriterLevel(&zipped, gzip.NoCompression)
		_, err := zipper.Write(content)
		must(err)
		must(zipper.Close())
		content = zipped.Bytes()
	}
	must(os.MkdirAll(filepath.Dir(path), 0o755))
	must(os.WriteFile(path, content, 0o640))
}

// plant adds a file to the archive or the held folder, whose lines link on from another file's last, or from nothing.
func (w *world) plant(after string) {
	link := chain.Link{Seq: uint64(w.IntN(30))}
	if lines := slices.Collect(strings.Lines(readPlain(after))); len(lines) > 0 && w.chance(75) {
		link = linkOf(lines[len(lines)-1])
	}
	first := w.forged(link)
	path := filepath.Join(w.options.HeldDir(), fmt.Sprintf("audit-%09d-%016x-%016x.jsonl", w.IntN(12), w.Uint64(), w.Uint64()))
	if w.chance(70) {
		path = filepath.Join(w.archiveDir, fmt.Sprintf("audit-%09d-20200101T000000Z-20200101T000000Z-seq1-%016x-%016x.jsonl.gz", w.IntN(12), w.Uint64(), w.Uint64()))
	}
	w.say("EDIT: plant %s after seq %d", filepath.Base(path), link.Seq)
	w.writeLike(path, []string{first, w.forged(linkOf(first))})
}
