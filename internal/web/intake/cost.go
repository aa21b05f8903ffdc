package intake

import (
	"bytes"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/operation"
)

// Cost returns the most memory that decoding a body takes, from a count of its bytes. It may be in UTF-16 still.
func Cost(body []byte) int64 {
	const copies, valueBytes, escapeBytes = 6, 96, 12
	var values, escapes int64
	for _, b := range body {
		switch {
		case b == ',' || b == '{' || b == '[':
			values++
		case b >= '\x7f': // which may be stored as an escape
			escapes++
		}
	}
	return copies*int64(len(body)) + valueBytes*values + escapeBytes*escapes
}

// OperationCost is Cost for a report, which is also tidied, stored and answered.
func OperationCost(body []byte) int64 {
	return Cost(body) + min(16*int64(len(body)), 8*operation.MaxStoredBytes)
}

// maxStampBytes bounds what the sender's headers add to one request's lines, as each line repeats them.
const maxStampBytes = 4 << 20

// EventsCost is Cost for events, whose lines are held twice on their way to the disk.
func EventsCost(body []byte, sender auth.Caller) int64 {
	const entryBytes = 256
	events := int64(min(bytes.Count(body, []byte("{")), MaxEvents))
	return Cost(body) + events*entryBytes + 2*min(events*stampBytes(sender), maxStampBytes)
}

// stampBytes is the size of a line of this sender's that says nothing.
func stampBytes(sender auth.Caller) int64 {
	var room [256]byte
	stamp := room[:0]
	for _, text := range [...]string{sender.Actor, sender.Name, sender.IP, sender.RequestID, sender.ExecutionID} {
		stamp = safetext.AppendJSON(stamp, text)
	}
	const keyBytes = 160
	return record.StoredSize(len(stamp) + keyBytes)
}
