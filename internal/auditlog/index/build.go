package index

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/disk"
)

// ExactFields are the members of a line that can be matched exactly.
var ExactFields = []string{
	"action", "resource", "resource_type", "actor", "principal", "result",
	"project", "ip", "correlation_id", "execution_id", "operation_id",
}

// These bound the memory of building one index.
const mostLines, mostValues = 300_000, 1_000_000

// builder gathers one file's values.
type builder struct {
	counter
	hashes []uint64
	// recent spares hashes from the repeats of common values.
	recent       [1 << 12]uint64
	lineCount    int
	kind, member []byte
}

var indexedFields = slices.Concat(ExactFields, []string{"reported", "observed"})

func (b *builder) addValue(field, value string) {
	hash := hashOf(field, value)
	if seen := &b.recent[hash%uint64(len(b.recent))]; *seen != hash || hash == 0 {
		*seen, b.hashes = hash, append(b.hashes, hash)
	}
}

// add reports false if the file cannot be indexed. A search must read one with unreadable lines, to count those.
func (b *builder) add(line []byte) bool {
	if b.lineCount++; !record.IsObject(line) || b.lineCount > mostLines || len(b.hashes) > mostValues {
		return false
	}
	var seen uint16
	b.kind = b.kind[:0]
	record.Parse(line).ForEach(func(key, value gjson.Result) bool {
		i := slices.Index(indexedFields, key.Str)
		if i < 0 || seen&(1<<i) != 0 { // a filter goes by the first of two members with one name
			return true
		}
		if seen |= 1 << i; value.Type == gjson.String {
			b.addValue(key.Str, value.Str)
		}
		if key.Str == "resource" && strings.Contains(value.Str, ",") {
			for service := range strings.SplitSeq(value.Str, ",") {
				b.addValue(key.Str, service)
			}
		}
		if key.Str == "operation_id" {
			value.Raw = `""`
		} else if !slices.Contains(CountedFields, key.Str) {
			return true
		}
		b.member = append(append(append(b.member[:0], key.Raw...), ':'), value.Raw...)
		b.kind = b.addMember(b.kind, b.member)
		return true
	})
	at, hasTime := record.TimeOf(line)
	b.addLine(b.kind, at, hasTime)
	return true
}

func (b *builder) encode(s sealer, isIndexed bool) []byte {
	var counts []byte
	if slices.Sort(b.hashes); isIndexed {
		b.hashes, counts = slices.Compact(b.hashes), b.counter.encode()
		s.header = header{pages: uint32(len(b.hashes)*bitsPerValue/(8*pageBytes) + 1), countsBytes: uint32(len(counts))} //nolint:gosec // both are bounded
	}
	out := s.bytes()
	for number := range s.pages {
		var page [pageBytes]byte
		for ; len(b.hashes) > 0 && s.pageOf(b.hashes[0]) == number; b.hashes = b.hashes[1:] {
			for at, bit := range bitsOf(b.hashes[0]) {
				page[at] |= bit
			}
		}
		out = append(append(out, page[:]...), s.seal(number, page[:])...)
	}
	return append(append(out, counts...), s.seal(s.pages, counts)...)
}

// settleTime is above the grain of a file's times. Within that, a second change would not show.
const settleTime = 20 * time.Millisecond

// Build writes a file's index. For one that is damaged, it writes one that knows nothing, so that it is not tried again.
func Build(ctx context.Context, archived *logfiles.Segment) error {
	// The MACs must name the very file that was read, so it is looked at through the descriptor that reads it.
	stored, err := archived.Pin()
	if err != nil {
		return err
	}
	defer stored.Close()
	info, _ := stored.Stat() // which an open one has
	_, changed := disk.Version(info)
	time.Sleep(min(settleTime-time.Since(changed), settleTime))
	b, isIndexed := &builder{counter: counter{memberIndex: map[string]uint64{}, kindIndex: map[string]uint16{}}}, true
	tooLong := func() bool {
		isIndexed = false
		return false
	}
	err = stored.Unzip(tooLong, func(block logfiles.Block) bool {
		for line := range block.Lines() {
			isIndexed = isIndexed && (line.IsBlank() || b.add(record.Unpad(line.Text)))
		}
		runtime.Gosched() // appends come first
		return isIndexed && ctx.Err() == nil
	})
	if err != nil && !logfiles.IsDamage(err) || ctx.Err() != nil {
		return errors.Join(err, ctx.Err())
	}
	return disk.WriteFile(disk.OS, logfiles.IndexPath(archived.Path), disk.AccessOf(info), b.encode(newSealer(archived, info), isIndexed && err == nil))
}
