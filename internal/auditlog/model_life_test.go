package auditlog

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"ops-controller/internal/auditlog/backup"
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

// The model's ordinary life.

func (w *world) begin() {
	must(os.MkdirAll(w.options.Dir(), 0o755))
	for _, path := range []string{w.options.RotatedPath(), w.options.Path} {
		if !w.chance(30) {
			continue
		}
		var content string
		for range 1 + w.IntN(4) {
			line := fmt.Sprintf(`{"ts": "2026-02-28T12:00:%02dZ", "action": "restart", "resource": "old", "actor": "dashboard", "result": "ok", "detail": ""}`, len(w.truth))
			w.noteWritten(line, int64(len(w.truth))-100)
			w.truth[len(w.truth)-1].at = time.Date(2026, 2, 28, 12, 0, 0, 0, time.UTC)
			content += line + "\n"
		}
		must(os.WriteFile(path, []byte(content), 0o640))
		w.say("%s has %d old lines", filepath.Base(path), strings.Count(content, "\n"))
	}
	w.archiveOn = w.chance(50)
	w.start(nil)
	// A real data folder has it, and so shows that a chain has begun. The docs say what follows if that is wiped too.
	must(os.WriteFile(filepath.Join(w.options.Dir(), "operations.db"), []byte("operations"), 0o600))
}

func (w *world) live() {
	type step struct {
		weight int
		do     func()
	}
	steps := []step{{30, w.restart}, {5, w.logrotate}, {4, w.backUp}, {6, w.restore}, {6, w.merge}}
	if w.log != nil {
		steps = []step{
			{45, w.appendLines}, {14, w.upkeep}, {8, w.stop}, {6, w.crash}, {5, w.logrotate}, {4, w.backUp}, {3, w.merge}, {4, w.age},
		}
		if w.edited {
			steps = append(steps, step{14, w.acknowledge})
		}
	}
	var choices []func()
	for _, s := range steps {
		choices = append(choices, slices.Repeat([]func(){s.do}, s.weight)...)
	}
	pick(w, choices)()
}

func (w *world) restart() {
	var previous *chain.Key
	switch roll := w.IntN(100); {
	case roll < 25:
		w.archiveOn = !w.archiveOn
	case roll < 32 && w.leftBehind == "":
		w.say("move the archive")
		must(ignoreAbsence(os.Rename(w.archiveDir, w.archiveDir+"-moved")))
		w.archiveDir += "-moved"
	case roll < 40 && w.leftBehind == "" && w.archiveOn:
		w.say("name another archive folder")
		w.leftBehind, w.archiveDir = w.archiveDir, w.archiveDir+"-new"
	case roll < 52:
		w.say("change the key")
		previous, w.options.Key = w.options.Key, newKey()
	}
	w.start(previous)
}

func (w *world) start(previous *chain.Key) {
	w.options.ArchiveDir, w.options.PreviousKey, w.options.Hold = w.layout().ArchiveDir, previous, w.chance(20)
	if w.options.ArchiveMaxAge = 0; w.chance(60) {
		w.options.ArchiveMaxAge = modelMaxAge
	}
	w.say("start: archive %t, max age %v, hold %t", w.archiveOn, w.options.ArchiveMaxAge, w.options.Hold)
	before, _ := w.options.ReadHead(w.firstKey)
	w.keys = append(w.keys, w.options.Key)
	log, err := open(w.options)
	if errors.Is(err, ErrWrongKey) && previous != nil {
		log, err = w.startByWayOfNamedKey(err)
	}
	if errors.Is(err, ErrWrongKey) && w.edited {
		w.say("refused, so the head is removed")
		must(os.Remove(w.options.HeadPath()))
		log, err = open(w.options)
	}
	must(err)
	must(log.Status().Err)
	w.log = log
	w.acceptAdopted(before)
}

// startByWayOfNamedKey does as the docs say where the archive was signed by a key between the backup's and today's.
func (w *world) startByWayOfNamedKey(refusal error) (*Log, error) {
	i := slices.IndexFunc(w.keys, func(key *chain.Key) bool { return strings.Contains(refusal.Error(), key.Verifier().String()) })
	if i < 0 || !strings.Contains(refusal.Error(), ".audit-head-") {
		return nil, refusal
	}
	w.say("start once with the archive's key")
	between := w.options
	between.Key = w.keys[i]
	log, err := open(between)
	if err != nil {
		return nil, err
	}
	must(log.Close())
	w.options.PreviousKey = between.Key
	return open(w.options)
}

// acceptAdopted lets in made-up lines that a start took for a crash's last ones, as long as the head says so.
func (w *world) acceptAdopted(before chain.Head) {
	head, _ := w.options.ReadHead(w.options.Key.Verifier())
	if !w.edited || slices.Equal(head.Events, before.Events) {
		return
	}
	served := w.allLines()
	for _, line := range served {
		seq := chain.SeqOf([]byte(line))
		isAdopted := func(e chain.Event) bool {
			return e.Cause == chain.CauseAdopted && e.After < seq && seq <= e.After+e.Count
		}
		if slices.ContainsFunc(head.Events, isAdopted) && !slices.ContainsFunc(w.truth, func(l trueLine) bool { return l.text == line }) {
			w.accepted[line], w.written = max(w.accepted[line], 1), w.written+int64(len(line))+1
		}
	}
}

func (w *world) appendLines() {
	var batch []record.Entry
	for range 1 + w.IntN(5) {
		w.events++
		batch = append(batch, event(w.events))
	}
	seq, err := w.log.Append(batch...)
	must(err)
	w.say("append %d lines from seq %d", len(batch), seq)
}

func (w *world) tick() {
	must(w.log.Check())
	_, err := w.log.head.Save()
	must(err)
}

func (w *world) age() {
	w.say("six days pass")
	w.now = w.now.Add(6 * 24 * time.Hour)
	w.upkeep()
}

// upkeep does what the controller does by itself.
func (w *world) upkeep() {
	w.say("upkeep")
	w.tick()
	if w.archiveOn {
		if err := w.log.writer.archiver.Sweep(context.Background()); !w.edited {
			must(err)
		}
		w.noteArchive()
	} else if w.options.Hold {
		snapshot, err := w.log.Snapshot()
		must(err)
		sent, _, _ := snapshot.End()
		snapshot.Close()
		if w.chance(30) {
			sent = logfiles.Position{}
		}
		_, err = w.log.Release(context.Background(), sent, pick(w, []int64{modelMaxBytes, 1 << 20}))
		must(err)
	}
}

func (w *world) noteArchive() {
	paths, _ := filepath.Glob(filepath.Join(w.archiveDir, "*.gz"))
	var content strings.Builder
	for _, path := range paths {
		content.WriteString(readPlain(path))
	}
	for i, line := range w.truth {
		isThere := strings.Contains(content.String(), line.text+"\n")
		w.truth[i].archived, w.truth[i].owed = line.archived || isThere && !w.edited, line.owed || isThere
		w.truth[i].excused = line.excused || w.options.ArchiveMaxAge > 0 && w.now.Sub(line.at) > modelMaxAge
	}
}

func (w *world) stop() {
	w.say("stop")
	must(w.log.Close())
	if w.log = nil; w.archiveOn {
		w.noteArchive()
	}
}

func (w *world) crash() {
	if w.chance(70) {
		w.appendLines()
	}
	w.say("crash")
	w.log.kill()
	w.log = nil
}

// logrotate is ordinary while the controller runs. While it does not, a file that it replaces may have no copy.
func (w *world) logrotate() {
	content, _ := os.ReadFile(w.options.Path)
	if len(content) == 0 {
		return
	}
	if replaced, err := os.ReadFile(w.options.RotatedPath()); w.log == nil && err == nil {
		copies, _ := filepath.Glob(filepath.Join(w.options.HeldDir(), "*"))
		if archived, _ := filepath.Glob(filepath.Join(w.archiveDir, "*.gz")); w.archiveOn {
			copies = append(copies, archived...)
		}
		if !slices.ContainsFunc(copies, func(path string) bool { return readPlain(path) == string(replaced) }) {
			return
		}
	}
	must(ignoreAbsence(os.Remove(w.options.RotatedPath())))
	if w.chance(50) {
		w.say("logrotate, by renaming")
		must(os.Rename(w.options.Path, w.options.RotatedPath()))
	} else {
		w.say("logrotate, with copytruncate")
		must(os.WriteFile(w.options.RotatedPath(), content, 0o640))
		must(os.Truncate(w.options.Path, 0))
	}
	if w.oweAll(); w.log != nil {
		w.tick()
	}
}

// oweAll notes a rotation from outside, after which an archive is owed even the newest lines.
func (w *world) oweAll() {
	for i := range w.truth {
		w.truth[i].owed = w.truth[i].owed || w.archiveOn || w.log == nil
	}
}

func (w *world) merge() {
	if w.leftBehind == "" {
		return
	}
	pattern := pick(w, []string{"audit-*", "*"})
	w.say("move %s into the new archive folder", pattern)
	must(os.MkdirAll(w.archiveDir, 0o755))
	paths, _ := filepath.Glob(filepath.Join(w.leftBehind, pattern))
	head, _ := w.options.ReadHead(w.firstKey)
	for _, path := range paths {
		// The docs count it as an edit to bring back a file that has expired.
		last := slices.Collect(strings.Lines(readPlain(path)))
		w.edited = w.edited || strings.HasSuffix(path, ".gz") && head.Expired > 0 && len(last) > 0 && linkOf(last[len(last)-1]).Mark().Place < head.Expired
		must(os.Rename(path, filepath.Join(w.archiveDir, filepath.Base(path))))
	}
	w.leftBehind, w.leftItsHead = "", pattern != "*"
}

func (w *world) acknowledge() {
	report, err := w.log.Verify(context.Background(), 0)
	if must(err); report.OK {
		return
	}
	w.say("acknowledge %s", chain.Outline(report.Findings))
	served := w.allLines()
	counts := map[string]int{}
	w.disordered = w.disordered || w.disorder(served) != nil
	for _, line := range served {
		counts[line]++
		w.accepted[line] = max(w.accepted[line], counts[line])
	}
	lostAHead := slices.ContainsFunc(report.Findings, func(f chain.Finding) bool { return f.Cause == chain.BreakUnvouched })
	isDisorder := func(f chain.Finding) bool { return f.Cause == chain.BreakOutOfOrder }
	hasStrays := slices.ContainsFunc(report.Findings, func(f chain.Finding) bool { return f.Cause == chain.BreakInserted })
	for i, line := range w.truth {
		// An old line that was acknowledged as standing outside the chain may be taken out.
		// So may a line that stands out of order, and was acknowledged as missing from its place.
		isMissed := func(f chain.Finding) bool {
			return f.Cause == chain.BreakMissing && line.order < int64(f.Seq) && slices.ContainsFunc(report.Findings, isDisorder)
		}
		w.truth[i].excused = line.excused || slices.ContainsFunc(report.Findings, isMissed) || hasStrays && line.order < 0 || counts[line.text] == 0 && (lostAHead || w.archiveOn || !line.archived)
	}
	w.noteOvertaken(served)
	before := w.rotations()
	_, err = w.log.Acknowledge(record.Entry{Action: record.ActionAcknowledge, Detail: "looked into"}, report.Open)
	must(err)
	w.tally.acknowledged.Add(1)
	// A rotation can bring another copy of a file into view, whose damage nobody has seen.
	if report, err = w.log.Verify(context.Background(), 0); err != nil || !report.OK && w.rotations() == before {
		panic(fmt.Sprintf("red just after acknowledging: %+v %v", report.Findings, err))
	}
}

// noteOvertaken is the docs' exception for a line that was acknowledged as standing before another with its seq or a lower one.
func (w *world) noteOvertaken(served []string) {
	lowest := chain.Place(math.MaxInt64)
	for _, line := range slices.Backward(served) {
		place := chain.PlaceOf(chain.SeqOf([]byte(line)))
		if i := slices.IndexFunc(w.truth, func(l trueLine) bool { return l.text == line }); i >= 0 && lowest <= place {
			w.truth[i].overtakenAt = lowest
		}
		if place > 0 {
			lowest = min(lowest, place)
		}
	}
}

func (w *world) rotations() string { return readPlain(w.options.RotatedPath()) }

// allLines goes on past a file that cannot be read.
func (w *world) allLines() (lines []string) {
	snapshot, err := w.log.Snapshot()
	must(err)
	defer snapshot.Close()
	segments, _ := snapshot.Segments()
	for _, segment := range slices.Backward(segments) {
		_ = segment.EachLine(0, func(line logfiles.Line) bool {
			lines = append(lines, string(line.Text))
			return true
		})
	}
	return lines
}

type modelBackup struct {
	packed    []byte
	key       *chain.Key
	archiveOn bool
	truth     []trueLine
	written   int64
}

func (w *world) backUp() {
	if w.leftBehind != "" {
		return
	}
	w.say("back up")
	if w.log != nil {
		w.tick()
	}
	var packed bytes.Buffer
	_, err := backup.Write(context.Background(), &packed, backup.Options{Layout: w.layout()})
	if err != nil && w.edited {
		return // it refuses to pack an archive that has lost every file
	}
	must(err)
	w.backup = &modelBackup{packed: packed.Bytes(), key: w.options.Key, archiveOn: w.archiveOn, truth: slices.Clone(w.truth), written: w.written}
}

func (w *world) restore() {
	b := w.backup
	if b == nil || w.leftBehind != "" {
		return
	}
	keepsArchive, unpacksArchive := b.archiveOn && w.archiveOn && w.chance(75), w.chance(50)
	w.say("restore: the newer archive stays %t, the backup's is unpacked %t", keepsArchive, unpacksArchive || !keepsArchive)
	must(os.RemoveAll(w.options.Dir()))
	if keepsArchive {
		// The docs count a newer archive with no head as a break.
		w.edited = w.edited || w.leftItsHead && w.files(w.archiveDir+"/.audit-head-*") == nil
		// What the archive had yet to take is lost with the data folder.
		for i, line := range w.truth {
			w.truth[i].excused = line.excused || i >= len(b.truth) && (!line.archived || w.edited)
			w.truth[i].owed = true
		}
	} else {
		must(os.RemoveAll(w.archiveDir))
		w.truth, w.written, w.archiveOn = slices.Clone(b.truth), b.written, b.archiveOn
		if !b.archiveOn {
			w.archiveDir = filepath.Join(w.root, fmt.Sprint("archive-", w.events))
			// A backup has no archive that is switched off, so the docs ask for one with it named.
			w.edited = w.edited || slices.ContainsFunc(w.truth, func(line trueLine) bool { return line.archived || line.owed })
		}
	}
	w.stash = nil
	w.unpack(b.packed, unpacksArchive || !keepsArchive)
	w.excuseUnsigned()
	if b.key == w.options.Key {
		w.start(nil)
	} else {
		w.start(b.key)
	}
}

func (w *world) unpack(packed []byte, withArchive bool) {
	unzipped, err := gzip.NewReader(bytes.NewReader(packed))
	must(err)
	for files := tar.NewReader(unzipped); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		must(err)
		path := filepath.Join(w.options.Dir(), header.Name)
		name, isArchived := strings.CutPrefix(header.Name, "archive/")
		if isArchived {
			path = filepath.Join(w.archiveDir, name)
		}
		if content, err := io.ReadAll(files); header.Typeflag == tar.TypeReg && (withArchive || !isArchived) {
			must(errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o640)))
		}
	}
}

// readPlain returns what a file has, unzipped as far as that goes.
func readPlain(path string) string {
	content, _ := os.ReadFile(path)
	if unzipped, err := gzip.NewReader(bytes.NewReader(content)); err == nil {
		content, _ = io.ReadAll(unzipped)
	}
	return string(content)
}
