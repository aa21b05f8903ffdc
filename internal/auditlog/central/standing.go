package central

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"ops-controller/internal/auditlog/chain"
)

// top is the newest row that a host was last seen to have. It is zero for none.
type top struct {
	position int64
	hash     chain.Hash
}

// standing is how a host's rows compare with the top that its forwarder remembers.
type standing int

const (
	asLeft standing = iota
	// rewound means that the row is gone, as after a restore from a dump or a failover that lost it.
	rewound
	// overtaken means that more rows follow it.
	overtaken
)

// errMoved makes the forwarder ask anew how far the copy has got.
var errMoved = errors.New("the host's rows are not as they were left")

type rowQuerier interface {
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

func (t top) compare(ctx context.Context, db rowQuerier, host string) (standing, error) {
	var isThere bool
	var newest int64
	err := db.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM audit_lines WHERE host = $1 AND position = $2 AND sha256(line) = $3),
			coalesce((SELECT max(position) FROM audit_lines WHERE host = $1), 0)`, host, t.position, t.hash[:]).Scan(&isThere, &newest)
	switch {
	case err != nil:
		return asLeft, err
	case !isThere && t != top{}:
		return rewound, nil
	case newest != t.position:
		return overtaken, nil
	}
	return asLeft, nil
}

func (c *hostCopy) requireAsLeft(ctx context.Context, db rowQuerier) error {
	found, err := c.top.compare(ctx, db, c.host)
	if err == nil && found != asLeft {
		return errMoved
	}
	return err
}

// look is requireAsLeft for a host that has nothing to send. It hangs up at once, so that a quiet fleet holds no connections.
func (c *hostCopy) look(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	pooled, err := c.db.primary.Acquire(ctx)
	if err != nil {
		return err
	}
	conn := pooled.Hijack()
	defer conn.Close(ctx)
	return c.requireAsLeft(ctx, conn)
}
