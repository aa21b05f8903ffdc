// Package query finds audit lines: filters, pages, exports and live follows over a history's files.
package query

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/timearg"
)

// The size of a page.
const (
	DefaultLimit = 50
	MaxLimit     = 1000
	// MaxPageBytes ends a page of huge lines early. Its cursor leads on.
	MaxPageBytes = 16 << 20
	// SearchBytes is the memory of one search beside its results.
	SearchBytes = 448 << 10
)

// Fields are the members of a line that can be matched exactly.
var Fields = index.ExactFields

// Filter selects lines. All of its parts must hold.
type Filter struct {
	Terms []Term
	// Text must be in some value, in any case.
	Text string
	// Since is inclusive and Until exclusive. A zero time is no bound.
	Since, Until time.Time
	// Reported, if set, keeps to the lines that another program reported, or to the others.
	Reported *bool
	// Observed is the same for what happened behind the controller's back.
	Observed *bool
	// Within, if set, keeps to what a token for some services may see.
	Within *Scope
	// Fleet asks the central history, there only for Hosts if any are named.
	Fleet bool
	Hosts []string
}

// Term holds when Field has any of Values.
type Term struct {
	Field  string
	Values []string
	// OrObserved also lets through the observed lines of these services.
	OrObserved []string
}

// With returns the filter narrowed by one more term.
func (f Filter) With(field string, values ...string) Filter {
	f.Terms = append(slices.Clip(f.Terms), Term{Field: field, Values: values})
	return f
}

// Query asks for one page, counted back from the newest line or from Cursor.
type Query struct {
	Filter
	Limit, Offset int
	Cursor        string
	Ascending     bool
	Count         bool
	// Room, unless 0, is the bytes that the page may hold. One that needs more fails with ErrNoRoom, to be asked for again.
	Room int
	// WillRecycle says that the caller ends with [Page.Recycle].
	WillRecycle bool
}

// Page is an answer to a Query.
type Page struct {
	// Entries are lines as stored.
	Entries [][]byte
	// NextCursor is empty on the last page.
	NextCursor string
	// Total counts all matches, on any page, if the query asked for it.
	Total int
	// Skipped counts the unreadable lines that were passed over.
	Skipped int

	scratch *scratch
}

// Source is a history that can be searched.
type Source interface {
	Page(ctx context.Context, q Query) (Page, error)
	// Each passes every match to visit, oldest first, and counts the unreadable lines.
	// A line is valid only during its visit.
	Each(ctx context.Context, filter Filter, visit func(line []byte) error) (skipped int, err error)
}

// Parse reads a page's parameters.
func Parse(params url.Values, now time.Time) (q Query, err error) {
	if q.Filter, err = ParseFilter(params, now, "limit", "offset", "cursor", "order", "count"); err != nil {
		return q, err
	}
	if q.Limit, err = Limit(params); err != nil {
		return q, err
	}
	if q.Offset, err = wholeNumber(params, "offset", 0, 0); err != nil {
		return q, err
	}
	order, err := Choice(params, "order", "desc", "asc")
	if err != nil {
		return q, err
	}
	count, err := Choice(params, "count", "false", "true", "0", "1")
	q.Ascending, q.Count, q.Cursor = order == "asc", count == "true" || count == "1", params.Get("cursor")
	return q, err
}

// ParseFilter reads a filter's parameters, and refuses any other but those named in also.
func ParseFilter(params url.Values, now time.Time, also ...string) (f Filter, err error) {
	single := slices.Concat([]string{"q", "since", "until", "scope", "reported", "observed"}, also)
	if err := CheckNames(params, append(slices.Clip(Fields), "host"), single); err != nil {
		return f, err
	}
	for _, field := range Fields {
		if values := params[field]; field == "result" && len(values) > 0 {
			f = f.With(field, withOwnWords(values)...)
		} else if len(values) > 0 {
			f = f.With(field, values...)
		}
	}
	if f.Since, f.Until, err = TimeRange(params, now); err != nil {
		return f, err
	}
	if f.Reported, err = YesOrNo(params, "reported"); err != nil {
		return f, err
	}
	if f.Observed, err = YesOrNo(params, "observed"); err != nil {
		return f, err
	}
	if f.Observed != nil && *f.Observed {
		f = f.With("actor", record.ActorDocker) // which an index or a search on the bytes can use
	}
	scope, err := Choice(params, "scope", "local", "fleet")
	f.Text, f.Hosts = params.Get("q"), params["host"]
	if f.Fleet = scope == "fleet" || len(f.Hosts) > 0; f.Fleet && params.Get("scope") == "local" {
		return f, problem.New(problem.BadRequest, "host picks among the fleet's hosts, so it cannot go with scope=local")
	}
	return f, err
}

// withOwnWords adds the result that is stored for each word that operations and reported events use.
func withOwnWords(results []string) []string {
	own := map[string]string{
		"ok": record.ResultOK, "success": record.ResultOK, "completed": record.ResultOK,
		"error": record.ResultError, "failed": record.ResultError, "failure": record.ResultError,
	}
	for _, result := range results {
		if word := own[strings.ToLower(result)]; word != "" && !slices.Contains(results, word) {
			results = append(slices.Clip(results), word)
		}
	}
	return results
}

// CheckNames refuses unknown parameters, since a typo must not widen a search, and repeats of single ones.
func CheckNames(params url.Values, repeatable, single []string) error {
	for _, name := range slices.Sorted(maps.Keys(params)) {
		switch {
		case slices.Contains(repeatable, name):
		case !slices.Contains(single, name):
			return problem.New(problem.BadRequest, "Unknown parameter %q; use %s", name, strings.Join(slices.Concat(repeatable, single), ", "))
		case len(params[name]) > 1:
			return problem.New(problem.BadRequest, "Parameter %s is given more than once; give it once", name)
		}
	}
	return nil
}

// TimeRange reads since and until.
func TimeRange(params url.Values, now time.Time) (since, until time.Time, err error) {
	if params.Has("since") {
		if since, err = timearg.Since(params.Get("since"), now); err != nil {
			return since, until, badValue(params, "since", err.Error())
		}
	}
	if params.Has("until") {
		if until, err = timearg.Until(params.Get("until"), now); err != nil {
			return since, until, badValue(params, "until", err.Error())
		}
	}
	return since, until, nil
}

// Limit reads limit, and clamps it to MaxLimit.
func Limit(params url.Values) (int, error) {
	limit, err := wholeNumber(params, "limit", DefaultLimit, 1)
	return min(limit, MaxLimit), err
}

// Choice reads a parameter that is one of choices. The first is its default.
func Choice(params url.Values, name string, choices ...string) (string, error) {
	if !params.Has(name) {
		return choices[0], nil
	}
	if value := strings.ToLower(params.Get(name)); slices.Contains(choices, value) {
		return value, nil
	}
	return "", badValue(params, name, "use "+strings.Join(choices, " or "))
}

// YesOrNo reads a parameter that is true or false, or gives nil if it is absent.
func YesOrNo(params url.Values, name string) (*bool, error) {
	choice, err := Choice(params, name, "true", "false")
	if err != nil || !params.Has(name) {
		return nil, err
	}
	return new(choice == "true"), nil
}

func wholeNumber(params url.Values, name string, otherwise, least int) (int, error) {
	if !params.Has(name) {
		return otherwise, nil
	}
	// A number that is too large comes back as the largest, which serves as well.
	number, _ := strconv.ParseInt(params.Get(name), 10, 32)
	if int(number) < least || strings.Trim(params.Get(name), "0123456789") != "" || params.Get(name) == "" {
		return 0, badValue(params, name, fmt.Sprintf("use a whole number from %d up", least))
	}
	return int(number), nil
}

func badValue(params url.Values, name, cure string) error {
	return problem.New(problem.BadRequest, "Cannot read %s=%q: %s", name, params.Get(name), cure)
}

// ErrNoRoom means that a page is larger than its query's Room.
var ErrNoRoom = errors.New("the page needs more room")

// ErrBadCursor is the answer to a cursor that no page gave out.
var ErrBadCursor = problem.New(problem.BadRequest, "The cursor is not valid; pass next_cursor from an earlier answer unchanged")
