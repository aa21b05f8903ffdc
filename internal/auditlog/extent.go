package auditlog

import (
	"math"
	"time"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

// Oldest returns the time of the oldest line that is kept, or false if there is none.
func (l *Log) Oldest() (oldest time.Time, found bool) {
	snapshot, err := l.Snapshot()
	if err != nil {
		return oldest, false
	}
	defer snapshot.Close()
	segments, _ := snapshot.Segments() // what can be listed is what is kept
	for i := len(segments) - 1; i >= 0 && !found; i-- {
		_ = segments[i].EachLine(0, func(line logfiles.Line) bool {
			oldest, found = record.TimeOf(record.Unpad(line.Text))
			return !found
		})
	}
	return oldest, found
}

// Needs returns the bytes that audit.log and audit.log.1 take when both are full, and how many of those they have yet to take.
func (l *Log) Needs() (whole, left int64) {
	whole = 2 * min(l.options.MaxBytes, math.MaxInt64/2)
	left = whole
	for _, path := range []string{l.options.Path, l.options.RotatedPath()} {
		if info, err := l.options.Disk().Stat(path); err == nil {
			left -= min(info.Size(), whole/2)
		}
	}
	return whole, left
}
