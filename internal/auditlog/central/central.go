// Package central keeps a copy of many hosts' audit lines in PostgreSQL.
//
// Each host's rows are numbered by "position" in the order of its files. That number, not seq, is the key,
// since old lines have no seq and a restored host uses its seqs again. The last row also says where in the
// host's files it came from, so the database alone knows how far the copy has got, and no crash can make the two disagree.
package central

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
)

// callTimeout bounds what should be quick, so that a silent database counts as a failed one.
const callTimeout = time.Minute

// DB is the central database. It connects on demand.
type DB struct {
	// pool reads, which a standby will do for. primary connects only to a server that takes writes.
	pool, primary *pgxpool.Pool
	prepared      atomic.Bool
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
	if err != nil {
		return nil, err
	}
	if config = config.Copy(); config.ConnConfig.ValidateConnect == nil {
		config.ConnConfig.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	primary, err := pgxpool.NewWithConfig(context.Background(), config)
	return &DB{pool: pool, primary: primary}, err
}

// Close ends the connections.
func (db *DB) Close() {
	db.pool.Close()
	db.primary.Close()
}

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return problem.New(problem.CentralUnavailable, "The central history cannot be read: %v; check AUDIT_CENTRAL_URL, or leave out scope=fleet", err)
}
