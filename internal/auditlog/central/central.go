// Package central keeps a copy of many hosts' audit lines in PostgreSQL.
//
// Each host's rows are numbered by "position" in the order of its files. That number, not seq, is the key,
// since old lines have no seq and a restored host uses its seqs again. The last row also says where in the
// host's files it came from, so the database alone knows how far the copy has got, and no crash can make the two disagree.
package central

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
)

// migrations[n] leads from schema version n, the highest in audit_schema, to the next. A released one never changes.
var migrations = []string{`
CREATE TABLE audit_schema (version integer PRIMARY KEY);

CREATE TABLE audit_lines (
	host           text COLLATE "C" NOT NULL,
	position       bigint NOT NULL,
	sort_at        timestamptz NOT NULL,
	file_key       text NOT NULL,
	file_repeat    integer NOT NULL,
	file_offset    bigint NOT NULL,
	line           bytea NOT NULL,
	readable       boolean NOT NULL,
	seq            bigint,
	ts             timestamptz,
	pulled         text[] COLLATE "C",
	action         text COLLATE "C",
	resource       text COLLATE "C",
	resource_type  text COLLATE "C",
	actor          text COLLATE "C",
	principal      text COLLATE "C",
	result         text COLLATE "C",
	project        text COLLATE "C",
	ip             text COLLATE "C",
	correlation_id text COLLATE "C",
	execution_id   text COLLATE "C",
	operation_id   text COLLATE "C",
	PRIMARY KEY (host, position)
);
CREATE INDEX ON audit_lines (sort_at, host, position);
CREATE INDEX ON audit_lines (host, seq);
CREATE INDEX ON audit_lines (ts);
CREATE INDEX ON audit_lines USING gin (pulled) WHERE pulled IS NOT NULL;
CREATE INDEX ON audit_lines (action);
CREATE INDEX ON audit_lines (resource);
CREATE INDEX ON audit_lines (resource_type);
CREATE INDEX ON audit_lines (actor);
CREATE INDEX ON audit_lines (principal);
CREATE INDEX ON audit_lines (result);
CREATE INDEX ON audit_lines (project);
CREATE INDEX ON audit_lines (ip);
CREATE INDEX ON audit_lines (correlation_id, sort_at) WHERE correlation_id IS NOT NULL;
CREATE INDEX ON audit_lines (execution_id, sort_at) WHERE execution_id IS NOT NULL;
CREATE INDEX ON audit_lines (operation_id, sort_at) WHERE operation_id IS NOT NULL;

CREATE TABLE audit_heads (
	host        text COLLATE "C" NOT NULL,
	position    bigint NOT NULL,
	note        text NOT NULL,
	verifier    text NOT NULL,
	received_at timestamptz NOT NULL DEFAULT now(),
	PRIMARY KEY (host, position)
)`}

// callTimeout bounds what should be quick, so that a silent database counts as a failed one.
const callTimeout = time.Minute

// DB is the central database. It connects on demand.
type DB struct {
	pool     *pgxpool.Pool
	prepared atomic.Bool
}

// Open reads the URL, and teaches its password to secrets. It does not connect.
func Open(url string, secrets *redact.Scrubber) (*DB, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser's message quotes the URL, and cannot hide a password in one that it could not parse.
		return nil, fmt.Errorf("AUDIT_CENTRAL_URL=%s: use postgres://user:password@host:port/database, with special characters percent-encoded", redact.Mark)
	}
	secrets.Learn(config.ConnConfig.Password)
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = 5 * time.Second
	}
	// Each search is planned for its own values: an id is rare, an action is not.
	config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	// A quiet host holds no connection, so that a large fleet needs few.
	config.MaxConnIdleTime, config.HealthCheckPeriod = 5*time.Second, 5*time.Second
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return &DB{pool: pool}, err
}

// Close ends the connections.
func (db *DB) Close() { db.pool.Close() }

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return problem.New(problem.CentralUnavailable, "The central history cannot be read: %v; check AUDIT_CENTRAL_URL, or leave out scope=fleet", err)
}

// prepare brings the schema up to date. Once it is, that takes no right but SELECT.
func (db *DB) prepare(ctx context.Context) error {
	if db.prepared.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err := pgx.BeginFunc(ctx, db.pool, func(tx pgx.Tx) error {
		// Of controllers that start together, one migrates and the others find it done.
		if _, err := tx.Exec(ctx, "SELECT pg_advisory_xact_lock(hashtext('ops-controller schema'))"); err != nil {
			return err
		}
		version, err := schemaVersion(ctx, tx)
		if err == nil && version > len(migrations) {
			return errors.New("the central tables were made by a newer release; upgrade this controller")
		}
		for ; err == nil && version < len(migrations); version++ {
			if _, err = tx.Exec(ctx, fmt.Sprintf("%s; INSERT INTO audit_schema VALUES (%d)", migrations[version], version+1)); err != nil {
				err = fmt.Errorf("create the central tables, which takes a role that may create them: %w", err)
			}
		}
		return err
	})
	db.prepared.Store(err == nil)
	return err
}

func schemaVersion(ctx context.Context, tx pgx.Tx) (version int, err error) {
	// The catalogue is queried, since a cached look-up of the name may predate the lock.
	const exists = "SELECT count(*) FROM pg_class WHERE relname = 'audit_schema' AND pg_table_is_visible(oid)"
	if err := tx.QueryRow(ctx, exists).Scan(&version); err != nil || version == 0 {
		return 0, err
	}
	err = tx.QueryRow(ctx, "SELECT max(version) FROM audit_schema").Scan(&version)
	return version, err
}
