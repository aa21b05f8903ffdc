package auditlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/verify"
	"ops-controller/internal/base/disk"
)

// Random histories of ordinary life, and of edits without the key, are held to a model that knows every line that was written.
// HISTORIES sets how many are run, and HISTORY runs one alone, or is the first of those.
func TestVerifyIsGreenInOrdinaryLifeAndOnlyOnTheTrueHistory(t *testing.T) {
	setting := func(name string, otherwise int) int {
		value, _ := strconv.Atoi(os.Getenv(name))
		return cmp.Or(value, otherwise)
	}
	first, count, seed := setting("HISTORY", 1), setting("HISTORIES", 150), setting("RAPID_SEED", 1)
	if os.Getenv("HISTORY") != "" && os.Getenv("HISTORIES") == "" {
		count = 1
	}
	var next, failures atomic.Int64
	var tally outcomes
	var workers sync.WaitGroup
	for range 2 {
		root := scratchInMemory(t)
		workers.Go(func() {
			for n := next.Add(1); n <= int64(count) && failures.Load() < int64(setting("FAILURES", 1)); n = next.Add(1) {
				number := first + int(n) - 1
				w := newWorld(root, rand.New(rand.NewPCG(uint64(seed), uint64(number))), &tally)
				if err := w.run(number%3 != 0); err != nil {
					failures.Add(1)
					t.Errorf("HISTORY=%d: %v\n  %s", number, err, strings.Join(w.trace, "\n  "))
				}
			}
		})
	}
	workers.Wait()
	t.Logf("%d histories, %d failed; checks: %d green in ordinary life, %d red after an edit, %d green after an edit; %d acknowledgements",
		next.Load()-2, failures.Load(), tally.ordinary.Load(), tally.red.Load(), tally.green.Load(), tally.acknowledged.Load())
	if count >= 100 && min(tally.ordinary.Load(), tally.red.Load(), tally.green.Load(), tally.acknowledged.Load()) == 0 {
		t.Error("the histories never reach one of the outcomes")
	}
}

func TestRareHistoriesThatOnlyTheSoakReaches(t *testing.T) {
	t.Parallel()
	for number, name := range map[uint64]string{
		15056: "an acknowledgement's own line rotates a file with many breaks",
		15658: "a head is lost twice at the same seq",
		16552: "two equal files are acknowledged, and archived as one",
		17913: "a backup's held files have expired from the newer archive",
		33922: "an adopted seq is acknowledged twice",
		38286: "an expired file comes back from an earlier archive folder",
		44843: "a line stands before an acknowledged copy of its seq",
		49749: "the key has changed twice since the backup",
		67389: "a backup with expired held files was made after a crash",
		68057: "the log is overwritten with as many bytes, and no line end",
		68491: "two runs end in the same line, and only one is loose",
		70879: "the true lines are acknowledged as out of order, and then removed",
		74729: "audit.log.1 is removed, and the archive switched on and off",
		78357: "the backup has only old lines, which the archive has taken since",
		89157: "the backup's archive ends one file before its log, and has expired since",
		94692: "the archive is moved without its head, just before a restore",
		96252: "a backup's held file has expired, but the log has not rotated since",
	} {
		w := newWorld(scratchInMemory(t), rand.New(rand.NewPCG(1, number)), &outcomes{})
		if err := w.run(number%3 != 0); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

type outcomes struct{ ordinary, red, green, acknowledged atomic.Int64 }

const (
	modelMaxBytes = 700 // three lines
	modelMaxAge   = 10 * 24 * time.Hour
)

// trueLine is a line that the controller wrote or took over, and what the docs promise of it.
type trueLine struct {
	text string
	// order is the seq, or below 1 for an old line.
	order int64
	at    time.Time
	// bytes is how much had been written up to its end.
	bytes int64
	// A line in the archive, or owed to it, is out of sight while that is off. One that is excused may be gone for good.
	archived, owed, excused bool
	// overtakenAt, unless 0, lets the line go with all before that place.
	overtakenAt chain.Place
}

type world struct {
	*rand.Rand
	root  string
	tally *outcomes
	trace []string

	now      time.Time
	options  Options
	firstKey chain.Verifier
	keys     []*chain.Key
	log      *Log
	// archiveDir is the archive's folder, on or off. leftBehind is an earlier one whose files are not moved over yet.
	archiveDir, leftBehind string
	archiveOn              bool
	// leftItsHead says that an archive was moved without its hidden head.
	leftItsHead bool

	truth   []trueLine
	written int64
	events  int
	// signed gives, for each head that was saved, how much of the truth there was then.
	signed map[string]int
	// accepted counts the lines that an admin has seen, and disordered says that some stood out of order then.
	accepted   map[string]int
	disordered bool

	edited bool
	stash  []stashed
	backup *modelBackup
}

func newWorld(root string, random *rand.Rand, tally *outcomes) *world {
	w := &world{
		Rand: random, root: root, tally: tally, now: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC), firstKey: testKey.Verifier(),
		archiveDir: filepath.Join(root, "archive"), signed: map[string]int{}, accepted: map[string]int{},
	}
	w.options = optionsIn(root, modelMaxBytes)
	w.options.FS, w.options.Now = watchedFS{FS: disk.OS, w: w}, func() time.Time { return w.now }
	return w
}

func (w *world) chance(percent int) bool { return w.IntN(100) < percent }

func pick[T any](w *world, choices []T) T { return choices[w.IntN(len(choices))] }

func (w *world) say(format string, args ...any) {
	w.trace = append(w.trace, fmt.Sprintf(format, args...))
}

// must ends a history in which a step of the test itself fails.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func (w *world) run(withEdits bool) (err error) {
	defer func() {
		if failure := recover(); failure != nil {
			err = fmt.Errorf("%v", failure)
		}
		if w.log != nil {
			w.log.kill()
		}
	}()
	must(os.RemoveAll(w.root))
	w.begin()
	for range 15 + w.IntN(25) {
		w.now = w.now.Add(time.Second)
		if withEdits && w.chance(12) {
			for w.edit(); w.chance(45); {
				w.edit()
			}
		} else {
			w.live()
		}
		if err := w.judge(); err != nil {
			return err
		}
	}
	return nil
}

func (w *world) layout() logfiles.Layout {
	layout := logfiles.Layout{Path: w.options.Path}
	if w.archiveOn {
		layout.ArchiveDir = w.archiveDir
	}
	return layout
}

// verdict checks as a user would: through the controller, or on the files with the first public key or the present one.
func (w *world) verdict() (chain.Report, []string) {
	layout := w.layout()
	open := layout.Snapshot
	var report chain.Report
	var err error
	if w.log != nil && w.chance(70) {
		open = w.log.Snapshot
		report, err = w.log.Verify(context.Background(), 0)
	} else {
		if w.log != nil {
			w.tick()
		}
		key := pick(w, []chain.Verifier{w.firstKey, w.options.Key.Verifier()})
		report, err = verify.Files(context.Background(), layout, open, verify.Options{Keys: []chain.Verifier{key}})
	}
	must(err)
	served, err := readHistory(open)
	if err != nil && report.OK {
		panic(err)
	}
	return report, served
}

func (w *world) judge() error {
	w.applyRetention()
	w.excuseUnsigned()
	report, served := w.verdict()
	w.applyRetention()
	switch {
	case !report.OK && !w.edited && (w.leftBehind == "" || !w.archiveOn):
		return fmt.Errorf("ordinary life is red: %+v", report.Findings)
	case !report.OK:
		w.tally.red.Add(1)
		return nil
	case w.edited:
		w.tally.green.Add(1)
	default:
		w.tally.ordinary.Add(1)
	}
	return w.compare(report, served)
}

// compare holds what readers got to the true history.
func (w *world) compare(report chain.Report, served []string) error {
	known, seen := w.orders(), map[string]int{}
	// The docs' first exception: lines that link on from the head, which verify names in a note.
	isUnsigned := func(line string) bool {
		return slices.ContainsFunc(report.Notes, func(note chain.Finding) bool {
			return note.Cause == "unsigned" && note.Seq <= chain.SeqOf([]byte(line))
		})
	}
	for _, line := range served {
		_, isTrue := known[line]
		if seen[line]++; seen[line] > w.accepted[line] && (!isTrue && !isUnsigned(line) || seen[line] > 1) {
			return fmt.Errorf("green, but readers get a made-up or doubled line: %s", line)
		}
	}
	if err := w.disorder(served); err != nil && !w.disordered {
		return err
	}
	for i, line := range w.truth {
		if line.overtakenAt > 1 && !line.excused {
			head, err := w.options.ReadHead(w.options.Key.Verifier())
			line.excused = err == nil && !head.Requires(line.overtakenAt-1)
			w.truth[i] = line
		}
		if w.isPromised(line) && seen[line.text] == 0 {
			return fmt.Errorf("green, but readers miss %s", line.text)
		}
	}
	return nil
}

func (w *world) orders() map[string]int64 {
	orders := map[string]int64{}
	for _, line := range w.truth {
		orders[line.text] = line.order
	}
	return orders
}

// disorder finds a true line out of its order, or a seq that is used twice.
func (w *world) disorder(served []string) error {
	orders, previous := w.orders(), ""
	for _, line := range served {
		if order, isTrue := orders[line]; isTrue {
			if previous != "" && order <= orders[previous] {
				return fmt.Errorf("green, but %s follows %s", line, previous)
			}
			previous = line
		}
	}
	return nil
}

func (w *world) isPromised(line trueLine) bool {
	return !line.excused && (w.archiveOn || !line.archived && !line.owed && w.written-line.bytes <= modelMaxBytes)
}

// applyRetention is the default's promise: a line is kept until a whole file of later lines has been written.
func (w *world) applyRetention() {
	for i, line := range w.truth {
		if !w.archiveOn && !line.archived && w.written-line.bytes > modelMaxBytes {
			w.truth[i].excused = true
		}
	}
}

// excuseUnsigned is the docs' other exception: while no controller runs, nothing on the host shows what came after the head that is there.
func (w *world) excuseUnsigned() {
	head, _ := os.ReadFile(w.options.HeadPath())
	if count, isReal := w.signed[string(head)]; w.log == nil && w.edited && isReal && count < len(w.truth) {
		for i := range w.truth {
			w.truth[i].excused, w.truth[i].archived = w.truth[i].excused || i >= count, false
		}
	}
}

func (w *world) noteWritten(text string, order int64) {
	w.written += int64(len(text)) + 1
	w.truth = append(w.truth, trueLine{text: text, order: order, at: w.now, bytes: w.written})
}

// watchedFS tells the model what the controller writes. It never syncs, as no history cuts the power.
type watchedFS struct {
	disk.FS
	w *world
}

type watchedFile struct {
	disk.File
	w    *world
	path string
}

func (f watchedFS) OpenFile(path string, flag int, mode fs.FileMode) (disk.File, error) {
	file, err := f.FS.OpenFile(path, flag, mode)
	if err != nil {
		return nil, err
	}
	return watchedFile{File: file, w: f.w, path: path}, nil
}

func (watchedFS) SyncDir(string) error { return nil }
func (watchedFile) Sync() error        { return nil }

func (f watchedFile) Write(data []byte) (int, error) {
	switch filepath.Base(f.path) {
	case "audit.log":
		for line := range strings.Lines(string(data)) {
			if line = strings.TrimSpace(line); line != "" {
				f.w.noteWritten(line, int64(chain.SeqOf([]byte(line))))
			}
		}
	case ".audit.head.tmp":
		if _, known := f.w.signed[string(data)]; !known {
			f.w.signed[string(data)] = len(f.w.truth)
		}
	}
	return f.File.Write(data)
}

func ignoreAbsence(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
