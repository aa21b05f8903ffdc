package central

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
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

var errNewerSchema = errors.New("the central tables were made by a newer release; upgrade this controller")

// prepare brings the schema up to date. Once it is, that takes no right but SELECT.
func (db *DB) prepare(ctx context.Context, pool *pgxpool.Pool) error {
	if db.prepared.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	cure := cannotCreate
	err := pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		// Of controllers that start together, one migrates and the others find it done.
		if _, err := tx.Exec(ctx, "SELECT pg_advisory_xact_lock(hashtext('ops-controller schema'))"); err != nil {
			return err
		}
		version, err := schemaVersion(ctx, tx)
		if err == nil && version > len(migrations) {
			return errNewerSchema
		}
		if err == nil && version == 0 {
			cure, err = explainAbsence(ctx, tx)
		}
		for ; err == nil && version < len(migrations); version++ {
			if _, err = tx.Exec(ctx, fmt.Sprintf("%s; INSERT INTO audit_schema VALUES (%d)", migrations[version], version+1)); err != nil {
				err = fmt.Errorf("%s: %w", cure, err)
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

const cannotCreate = "create the central tables, which takes a role that may create them"

// explainAbsence says what to do should the tables not be made: they may be there, in a schema that this role does not see.
func explainAbsence(ctx context.Context, tx pgx.Tx) (string, error) {
	var schema, role string
	err := tx.QueryRow(ctx, "SELECT relnamespace::regnamespace::text, quote_ident(current_user) FROM pg_class WHERE relname = 'audit_schema' LIMIT 1").Scan(&schema, &role)
	if errors.Is(err, pgx.ErrNoRows) {
		return cannotCreate, nil
	}
	return fmt.Sprintf("the central tables are in the schema %[1]s, which this role does not see; "+
		"run GRANT USAGE ON SCHEMA %[1]s TO %[2]s; ALTER ROLE %[2]s SET search_path = %[1]s", schema, role), err
}

// Check finds out, without changing anything, whether this role can forward. cure is the SQL that would let it.
func (db *DB) Check(ctx context.Context) (cure string, err error) {
	err = pgx.BeginTxFunc(ctx, db.primary, pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		var role, schema string
		var hasTables, isVisible, mayCreate, mayWrite bool
		err := tx.QueryRow(ctx, `SELECT quote_ident(current_user), coalesce(min(relnamespace::regnamespace::text), quote_ident(current_schema()), 'public'),
			count(*) > 0, coalesce(bool_or(pg_table_is_visible(oid)), false), coalesce(has_schema_privilege(current_schema(), 'CREATE'), false),
			coalesce(bool_and(has_table_privilege(oid, 'SELECT') AND (relname = 'audit_schema' OR has_table_privilege(oid, 'INSERT'))) FILTER (WHERE pg_table_is_visible(oid)), false)
			FROM pg_class WHERE relname IN ('audit_schema', 'audit_lines', 'audit_heads')`).Scan(&role, &schema, &hasTables, &isVisible, &mayCreate, &mayWrite)
		switch {
		case err != nil, !isVisible && mayCreate:
			return err
		case !hasTables:
			cure = fmt.Sprintf("GRANT USAGE, CREATE ON SCHEMA %s TO %s;", schema, role)
			return errors.New("the tables are not there yet, and the role may not create them")
		case !mayWrite:
			if !isVisible {
				cure = fmt.Sprintf("GRANT USAGE ON SCHEMA %[1]s TO %[2]s; ALTER ROLE %[2]s SET search_path = %[1]s; ", schema, role)
			}
			cure += fmt.Sprintf("GRANT SELECT ON %[1]s.audit_schema TO %[2]s; GRANT SELECT, INSERT ON %[1]s.audit_lines, %[1]s.audit_heads TO %[2]s;", schema, role)
			return errors.New("the role may not read and add to the tables")
		}
		version, err := schemaVersion(ctx, tx)
		if err == nil && version > len(migrations) {
			return errNewerSchema
		}
		return err
	})
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok && failure.Code == "3D000" {
		settings := db.pool.Config().ConnConfig
		cure = fmt.Sprintf("CREATE DATABASE %s OWNER %s;", pgx.Identifier{settings.Database}.Sanitize(), pgx.Identifier{settings.User}.Sanitize())
	}
	return cure, err
}
