package operation

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/base/problem"
)

// Columns are the filters that match exactly, the most selective first.
var Columns = []string{"execution_id", "resource", "type", "status", "project"}

// Statuses are those that an operation can have.
var Statuses = []string{string(Running), string(Completed), string(Failed), string(Cancelled)}

// Filter selects a page of operations.
type Filter struct {
	// Exact gives the values, any of which will do, for some of Columns.
	Exact        url.Values
	CommitPrefix string
	IDPrefix     string
	// Principal, if set, keeps to one token's operations.
	Principal string
	Reported  *bool
	// Within, if set, keeps to what a token for some services may see.
	Within       *query.Scope
	Since, Until time.Time
	Limit        int
	Cursor       string
}

// Page is a list's answer.
type Page struct {
	Data       []Operation `json:"data"`
	NextCursor string      `json:"next_cursor,omitempty"`
}

// ParseFilter reads a list's parameters.
func ParseFilter(params url.Values, now time.Time) (f Filter, err error) {
	if err := query.CheckNames(params, Columns, []string{"commit", "id", "reported", "since", "until", "limit", "cursor"}); err != nil {
		return f, err
	}
	for _, status := range params["status"] {
		if _, err := query.Choice(url.Values{"status": {status}}, "status", Statuses...); err != nil {
			return f, err
		}
	}
	f = Filter{Exact: params, CommitPrefix: strings.ToLower(params.Get("commit")), IDPrefix: strings.ToUpper(params.Get("id")), Cursor: params.Get("cursor")}
	if params.Has("commit") && f.CommitPrefix == "" {
		return f, problem.New(problem.BadRequest, "Parameter commit is empty; give a commit's hash, or the start of one")
	}
	if f.Since, f.Until, err = query.TimeRange(params, now); err != nil {
		return f, err
	}
	if f.Reported, err = query.YesOrNo(params, "reported"); err != nil {
		return f, err
	}
	f.Limit, err = query.Limit(params)
	return f, err
}

const cursorFormat = "o1 %d %s"

// conditions builds a WHERE clause from fixed text. Callers' values only ever become arguments.
type conditions struct {
	clauses []string
	args    []any
}

func (c *conditions) add(clause string, args ...any) {
	c.clauses, c.args = append(c.clauses, clause), append(c.args, args...)
}

func (f Filter) statement() (string, []any, error) {
	where := conditions{clauses: []string{"true"}}
	for _, column := range Columns {
		var values []any
		for _, value := range f.Exact[column] {
			if column == "status" {
				value = strings.ToLower(value)
			}
			values = append(values, value)
		}
		if len(values) > 0 {
			where.add(column+" IN (?"+strings.Repeat(",?", len(values)-1)+")", values...)
		}
	}
	if f.Principal != "" {
		where.add("principal = ?", f.Principal)
	}
	if f.Reported != nil {
		where.add("coalesce("+storedMember("reported")+", report_ref IS NOT NULL) = ?", *f.Reported)
	}
	if f.Within != nil {
		// This is Scope.Covers, so that a page is full and its cursor names nothing hidden.
		services, _ := json.Marshal(f.Within.Services) // strings cannot fail
		where.add(`type NOT GLOB 'model_*' AND type NOT GLOB 'mcp_*' AND NOT EXISTS (
			SELECT 1 FROM json_each('[' || iif(operations.type = 'pull', replace(json_quote(resource), ',', '","'), json_quote(resource)) || ']')
			WHERE value NOT IN (SELECT value FROM json_each(?)))`, string(services))
	}
	if f.CommitPrefix != "" {
		where.add("commit_sha >= ? AND commit_sha < ?", f.CommitPrefix, f.CommitPrefix+"\U0010ffff")
	}
	if f.IDPrefix != "" {
		where.add("id >= ? AND id < ?", f.IDPrefix, f.IDPrefix+"\U0010ffff")
	}
	// Times are stored in milliseconds, so a bound between two rounds up.
	ceiling := func(at time.Time) int64 { return at.Add(time.Millisecond - 1).UnixMilli() }
	if !f.Since.IsZero() {
		where.add("started_at >= ?", ceiling(f.Since))
	}
	if !f.Until.IsZero() {
		where.add("started_at < ?", ceiling(f.Until))
	}
	if f.Cursor != "" {
		var startedAt int64
		var id string
		text, _ := base64.RawURLEncoding.DecodeString(f.Cursor)
		if _, err := fmt.Sscanf(string(text), cursorFormat, &startedAt, &id); err != nil {
			return "", nil, query.ErrBadCursor
		}
		where.add("(started_at, id) < (?, ?)", startedAt, id)
	}
	rest := f.index() + " WHERE " + strings.Join(where.clauses, " AND ") + " ORDER BY started_at DESC, id DESC LIMIT ?"
	return rest, append(where.args, f.Limit+1), nil
}

// index names the one for the rarest values. Without statistics, SQLite would take any that gives the order.
func (f Filter) index() string {
	switch {
	case f.Exact.Has("execution_id"):
		return "INDEXED BY by_execution"
	case f.CommitPrefix != "":
		return "INDEXED BY by_commit"
	}
	return ""
}

// List returns a page of operations, newest first.
func (s *Store) List(ctx context.Context, f Filter) (Page, error) {
	rest, args, err := f.statement()
	if err != nil {
		return Page{}, err
	}
	live := s.running()
	ops, more, err := s.selectWhere(ctx, rest, args...)
	if len(ops) > f.Limit {
		ops, more = ops[:f.Limit], true
	}
	page := Page{Data: []Operation{}}
	if more {
		last := ops[len(ops)-1]
		page.NextCursor = base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, cursorFormat, last.StartedAt.UnixMilli(), last.ID))
	}
	for _, op := range ops {
		// An operation counts as ended only once its line is written, which follows its last save.
		if tracker := live[op.ID]; tracker != nil {
			op = s.Tidy(tracker.Operation())
		}
		if wanted := f.Exact["status"]; len(wanted) == 0 || slices.ContainsFunc(wanted, func(status string) bool {
			return strings.EqualFold(status, string(op.Status))
		}) {
			page.Data = append(page.Data, op)
		}
	}
	return page, err
}
