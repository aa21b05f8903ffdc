package record

// The values of metadata.cause on an audit_repair line.
const (
	CauseTornTail     = "torn_tail"
	CauseTruncated    = "truncated"
	CauseReplaced     = "replaced"
	CauseRemoved      = "removed"
	CauseForeignWrite = "foreign_write"
	CauseShortOfHead  = "short_of_head"
	CauseHeadMismatch = "head_mismatch"
	CauseStartMissing = "start_missing"
	CauseHeadMissing  = "head_missing"
	CauseHeadInvalid  = "head_invalid"
	CauseRestored     = "restored"
	CauseDiverged     = "diverged"
	CauseArchiveCopy  = "archive_copy"
	CauseSharedName   = "host_name_shared"
	CauseDropped      = "queue_overflow"
	CauseWriteFailed  = "write_failed"
	CauseSpoolFull    = "spool_overflow"
)

// Repair describes damage to the history of the log with this file name.
func Repair(name, cause, detail string, more ...Field) Entry {
	return Entry{
		Action: ActionRepair, Resource: name, ResourceType: "audit", Actor: ActorSystem,
		Result: ResultError, Detail: detail, Metadata: append([]Field{Text("cause", cause)}, more...),
	}
}
