package operation

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// Prune removes the operations last saved before cutoff, and gives their space back to the disk.
func (s *Store) Prune(ctx context.Context, cutoff time.Time) (removed int64, err error) {
	// Small rounds let actions save in between.
	const round = 500
	for count := int64(round); count == round && err == nil; removed += count {
		err = errors.Join(ctx.Err(), s.db.write(false, func(ctx context.Context, conn *sql.Conn) error {
			result, err := conn.ExecContext(ctx, `DELETE FROM operations WHERE rowid IN (
				SELECT rowid FROM operations WHERE saved_at < ? AND owed_line IS NULL LIMIT ?)`, cutoff.UnixMilli(), round)
			if count = 0; err != nil {
				return err
			}
			if count, _ = result.RowsAffected(); count > 0 {
				_, err = conn.ExecContext(ctx, "PRAGMA incremental_vacuum")
			}
			if err == nil && count < round && removed+count > 0 {
				_, err = conn.ExecContext(ctx, "PRAGMA wal_checkpoint(TRUNCATE)")
			}
			return err
		}))
	}
	return removed, err
}

// KeepPruned applies the retention until ctx ends.
func (s *Store) KeepPruned(ctx context.Context, retention time.Duration) {
	for {
		if _, err := s.Prune(ctx, time.Now().Add(-retention)); err != nil && ctx.Err() == nil {
			s.db.logger.Warn("cannot remove old operations", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(min(max(retention/4, time.Second), time.Hour)):
		}
	}
}
