package operation

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// migrations[n] leads from schema version n, which PRAGMA user_version holds, to the next. A released one never changes.
var migrations = []string{`
CREATE TABLE operations (
	id           TEXT NOT NULL UNIQUE,
	project      TEXT NOT NULL,
	type         TEXT NOT NULL,
	resource     TEXT NOT NULL,
	status       TEXT NOT NULL,
	principal    TEXT NOT NULL,
	execution_id TEXT NOT NULL,
	commit_sha   TEXT NOT NULL, -- in lower case
	report_ref   TEXT,          -- the external_ref of a reported operation
	started_at   INTEGER NOT NULL, -- Unix milliseconds
	saved_at     INTEGER NOT NULL,
	owed_line    TEXT,          -- the audit line, until it is known to be in the log
	owed_after   INTEGER NOT NULL, -- a seq that precedes that line
	document     TEXT NOT NULL
) STRICT;
CREATE INDEX by_start     ON operations (started_at, id);
CREATE INDEX by_status    ON operations (status, started_at, id);
CREATE INDEX by_project   ON operations (project, started_at, id);
CREATE INDEX by_project_status ON operations (project, status, started_at, id);
CREATE INDEX by_type      ON operations (type, started_at, id);
CREATE INDEX by_resource  ON operations (resource, started_at, id);
CREATE INDEX by_principal ON operations (principal, started_at, id);
CREATE INDEX by_execution ON operations (execution_id, started_at, id);
CREATE INDEX by_commit    ON operations (commit_sha);
CREATE INDEX by_age       ON operations (saved_at);
CREATE INDEX owing        ON operations (started_at) WHERE owed_line IS NOT NULL;
CREATE UNIQUE INDEX by_report ON operations (principal, project, type, report_ref) WHERE report_ref IS NOT NULL;
`}

// maxCheckedBytes is the largest file that is checked whole at start-up. In a larger one, damage shows when it is read.
const maxCheckedBytes = 64 << 20

const maxConnections = 4

// ErrNewerSchema means that a later release wrote the database.
var ErrNewerSchema = errors.New("it was written by a newer release; run that one, or move the file away")

var errDamaged = errors.New("the integrity check failed")

// database opens on demand, so that it can be back after a full disk, and sets a damaged file aside.
type database struct {
	path   string
	logger *slog.Logger
	// onFresh is given the database that replaces a damaged one, before anyone else.
	onFresh func(*sql.DB) error
	// readers leaves a connection free for writing, however many search.
	readers chan struct{}

	mu      sync.RWMutex
	pool    *sql.DB
	closed  bool
	writing sync.Mutex
}

func isDamage(err error) bool {
	if failure, ok := errors.AsType[*sqlite.Error](err); ok {
		const primary = 0xff
		return failure.Code()&primary == sqlite3.SQLITE_CORRUPT || failure.Code()&primary == sqlite3.SQLITE_NOTADB
	}
	return errors.Is(err, errDamaged)
}

// use runs work, and once more on a fresh file if this one proves damaged.
func (d *database) use(work func(*sql.DB) error) error {
	for attempt := 0; ; attempt++ {
		d.mu.RLock()
		pool, err := d.pool, error(nil)
		if pool != nil {
			err = work(pool)
		}
		d.mu.RUnlock()
		if pool != nil && (!isDamage(err) || attempt > 1) {
			return err
		}
		if err := d.reopen(pool, err); err != nil {
			return err
		}
	}
}

// read is use for a search.
func (d *database) read(ctx context.Context, work func(*sql.DB) error) error {
	select {
	case d.readers <- struct{}{}:
		defer func() { <-d.readers }()
		return d.use(work)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// write is use for a change. A durable one is synced, and with it all before it.
func (d *database) write(durable bool, work func(context.Context, *sql.Conn) error) error {
	d.writing.Lock()
	defer d.writing.Unlock()
	ctx := context.Background() // a record is not given up because its caller left
	return d.use(func(pool *sql.DB) error {
		conn, err := pool.Conn(ctx)
		if err != nil {
			return err
		}
		defer conn.Close()
		level := map[bool]string{true: "FULL", false: "NORMAL"}[durable]
		if _, err := conn.ExecContext(ctx, "PRAGMA synchronous = "+level); err != nil {
			return err
		}
		return work(ctx, conn)
	})
}

// reopen replaces the pool that was found missing or damaged, unless another caller has done so.
func (d *database) reopen(found *sql.DB, damage error) (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return sql.ErrConnDone
	}
	if d.pool != found {
		return nil
	}
	if found != nil {
		_ = found.Close()
	} else if d.pool, damage = openPool(d.path); !isDamage(damage) {
		return damage
	}
	d.pool = nil
	aside := d.path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000Z")
	for _, suffix := range []string{"-wal", "-shm", ""} {
		if err := os.Rename(d.path+suffix, aside+suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("set the damaged database aside: %w", err)
		}
	}
	d.logger.Error("the operations database is damaged, so it was set aside and an empty one begins; the audit log is not affected",
		"error", damage, "moved_to", aside)
	if d.pool, err = openPool(d.path); err != nil {
		return err
	}
	salvageDebts(d.pool, aside)
	if err := d.onFresh(d.pool); err != nil {
		d.logger.Error("cannot store the running operations again", "error", err)
	}
	return nil
}

// salvageDebts copies the operations that are still owed a line, as far as the damaged file gives them up.
func salvageDebts(pool *sql.DB, damagedPath string) {
	ctx := context.Background()
	conn, err := pool.Conn(ctx)
	if err != nil {
		return
	}
	defer conn.Close()
	if _, err := conn.ExecContext(ctx, "ATTACH ? AS damaged", damagedPath); err == nil {
		_, _ = conn.ExecContext(ctx, "INSERT OR IGNORE INTO operations SELECT * FROM damaged.operations WHERE owed_line IS NOT NULL")
		_, _ = conn.ExecContext(ctx, "DETACH damaged")
	}
}

func openPool(path string) (*sql.DB, error) {
	// SQLite would make the file readable by all, and gives its side files the same mode.
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = os.WriteFile(path, nil, 0o600)
	}
	if err != nil {
		return nil, err
	}
	pragmas := url.Values{"_pragma": {"busy_timeout(2000)", "cache_size(-1000)", "journal_size_limit(4194304)", "temp_store(MEMORY)"}}
	pool, err := openFile(path, pragmas)
	if err != nil {
		return nil, err
	}
	pool.SetMaxOpenConns(maxConnections)
	if err := prepare(context.Background(), pool, info != nil && info.Size() <= maxCheckedBytes); err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return pool, nil
}

func openFile(path string, parameters url.Values) (*sql.DB, error) {
	return sql.Open("sqlite", "file:"+(&url.URL{Path: filepath.ToSlash(path)}).EscapedPath()+"?"+parameters.Encode())
}

func prepare(ctx context.Context, pool *sql.DB, check bool) error {
	var version int
	if err := pool.QueryRowContext(ctx, "PRAGMA user_version").Scan(&version); err != nil {
		return err
	}
	if version > len(migrations) {
		return fmt.Errorf("the operations database has schema version %d: %w", version, ErrNewerSchema)
	}
	if verdict := "ok"; check {
		if err := pool.QueryRowContext(ctx, "PRAGMA quick_check(1)").Scan(&verdict); err != nil {
			return err
		} else if verdict != "ok" {
			return fmt.Errorf("%w: %s", errDamaged, verdict)
		}
	}
	if version == 0 {
		if _, err := pool.ExecContext(ctx, "PRAGMA auto_vacuum = INCREMENTAL"); err != nil {
			return err
		}
	}
	// A file from a backup is not in this mode yet.
	if _, err := pool.ExecContext(ctx, "PRAGMA journal_mode = WAL"); err != nil {
		return err
	}
	for ; version < len(migrations); version++ {
		if _, err := pool.ExecContext(ctx, fmt.Sprintf("BEGIN; %s; PRAGMA user_version = %d; COMMIT", migrations[version], version+1)); err != nil {
			return fmt.Errorf("migrate the operations database to version %d: %w", version+1, err)
		}
	}
	return nil
}

func (d *database) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	pool := d.pool
	if d.pool, d.closed = nil, true; pool == nil {
		return nil
	}
	return pool.Close()
}
