// Package auditlog writes the audit log: it appends, rotates and recovers. The packages below it sign, archive, read and verify.
//
// # Files
//
//	audit.log       the newest lines, one JSON object each
//	audit.log.1     the lines before those
//	audit.held/     files pushed out of audit.log.1 that are still needed
//	<archive>/      gzipped files, when there is an archive
//	audit.head      the signed range of the chain
//	audit.damaged   torn bytes that were cut from the end of audit.log
//	audit.lock      held by the one process that may write
//
// The history is the archive, the held files, audit.log.1 and audit.log, in that order. Each of these
// files is a [logfiles.Segment]. One that is in two places at once has the same fingerprint in both, and is read once.
//
// # The chain
//
// Every line ends in "seq", which counts from 1, and "prev", the SHA-256 of the line before.
// The head signs the newest line, and says which lines must be there. Its rules are in package chain.
//
// # An append
//
// Callers encode their own lines and join a queue. The first becomes the leader: it checks that
// audit.log is still the file it left, chains all that is queued, writes once, syncs once, and wakes the others.
// After a failed write or sync the file is cut back to its last synced length and the lines are written
// again from memory, because the kernel may have dropped pages that it could not store.
//
// # Invariants
//
//   - A line is acknowledged, shown to this process's readers, or signed only after its sync.
//   - A file is synced before it is renamed, and a new file's name before its first line.
//   - The head gives up a seq before the file that holds it is dropped.
//   - It gives up only by the writer's own count of bytes, or by what a check without a break has shown of a file.
//     A seq, size or name from disk may keep a file or cause a break, but never excuses a loss.
//   - The archive's head covers a file before that file is published there.
//   - A file is dropped in favour of its archived copy only after that copy and its name are synced.
//   - The chain goes on from what was written or signed, not from what the file has become.
//     So a seq is never used twice, and damage stays visible to [verify.Files].
package auditlog
