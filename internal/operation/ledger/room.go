package ledger

import (
	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/problem"
)

// slack is what the disk must have beyond the log's needs, in bytes and for a small volume as a fraction of it.
// Of those needs it counts up to mostForLog, since a huge limit may just mean "never rotate".
type slack struct{ bytes, fraction, mostForLog, unsizedFraction int64 }

var (
	// Reported operations give way first, and leave room for intents and the database's journal.
	reportedSlack = slack{bytes: 12 << 20, fraction: 5, mostForLog: 256 << 20, unsizedFraction: 2}
	// Then an action's operation is no longer kept once it has its line.
	ownSlack = slack{bytes: 2 << 20, fraction: 32, mostForLog: 32 << 20, unsizedFraction: 4}
)

var errNoRoom = problem.New(problem.Busy,
	"The data folder's disk is too full for reported operations, as the audit log needs the rest; free some of it, or lower OPS_RETENTION")

// lacksRoom reports whether more operations would take what the log will need to grow to its limit.
func (l *Ledger) lacksRoom(s slack) bool {
	total, free, err := disk.Space(l.Log.Layout().Dir())
	if err != nil || total == 0 {
		return false
	}
	whole, left := l.Log.Needs()
	if whole > total-total/4 {
		// The volume was not sized for the log's limit, so it is not a measure of what to keep free.
		return free < min(total/s.unsizedFraction, s.mostForLog)
	}
	return free < min(left, s.mostForLog)+min(s.bytes, total/s.fraction)
}
