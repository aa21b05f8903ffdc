package console

import (
	"crypto/sha256"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/tidwall/gjson"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/safetext"
)

type auditView struct {
	view
	// Lines become entries one at a time, as they are shown.
	Lines      [][]byte
	NextCursor string
	Skipped    int
	// Stream is where to listen for new matches. The fleet has none, and is polled.
	Stream            string
	Fleet, HasCentral bool
	SeesAll           bool
	NewestSeq         string
	LogError          string
	// Verdict is nil before the first check, and for a caller that may not verify.
	Verdict *verdict
}

func (c *console) auditPage(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	v, redirected, err := readView(w, r, "audit")
	if redirected || err != nil {
		return err
	}
	newest := strconv.FormatUint(c.History.Log.Newest().Seq, 10)
	content := auditView{view: v, HasCentral: c.History.Central != nil, SeesAll: caller.May(auth.ReadAll), NewestSeq: newest}
	if err := c.History.Log.Status().Err; err != nil {
		content.LogError = c.Scrubber.Text(err.Error())
	}
	if last, known := c.History.SelfCheck.Last(); known && content.SeesAll {
		content.Verdict = &verdict{Report: last.Report, At: last.At, MayAcknowledge: caller.May(auth.Acknowledge)}
		if last.Err != nil {
			content.Verdict.Error = c.Scrubber.Text(last.Err.Error())
		}
	}
	var found query.Page
	q, err := query.Parse(v.params, time.Now())
	if err == nil {
		found, err = c.History.Page(r.Context(), caller, q)
	}
	content.NextCursor, content.Skipped, content.Fleet, content.Error = found.NextCursor, found.Skipped, q.Fleet, c.explain(r, err)
	if !q.Fleet {
		content.Stream = v.Filtered("audit/stream", "after", newest)
	}
	content.Lines = found.Entries
	render(c, w, r, statusFor(err), page[auditView]{template: "audit", Title: "Audit log", Section: "audit", Caller: &caller, Content: content})
	return nil
}

// Entries yields the lines, ready to be shown.
func (v auditView) Entries() iter.Seq[entry] {
	return func(yield func(entry) bool) {
		for _, line := range v.Lines {
			if !yield(newEntry(line, v.Fleet)) {
				return
			}
		}
	}
}

// maxMembers bounds the rows of one entry. The export has the whole line.
const maxMembers = 100

// entry is one line, ready to be shown.
type entry struct {
	// Key lets the script keep a row, open or not, when it renews the list.
	Key                                           string
	At                                            time.Time
	Action, Resource, Actor, Result, Detail, Host string
	Reported, Observed                            bool
	// Occurred is At, or for an observed line the time of its event.
	Occurred time.Time
	// Execution and Operation are addresses.
	Execution, Operation string
	Members              []member
	// Unshown counts the members past maxMembers.
	Unshown int
}

type member struct{ Name, Value, Link string }

func newEntry(line []byte, fleet bool) entry {
	parsed := record.Parse(line)
	const summaryBytes = 400
	short := func(name string) string { return safetext.Cut(parsed.Get(name).String(), summaryBytes) }
	search := func(name, value string) string {
		params := url.Values{name: {value}}
		if fleet {
			params.Set("scope", "fleet")
		}
		return withQuery("audit", params)
	}
	e := entry{
		Key: fmt.Sprintf("%.12x", sha256.Sum256(line)), Reported: parsed.Get("reported").Bool(), Observed: parsed.Get("observed").Bool(),
		Action: short("action"), Resource: short("resource"), Actor: short("actor"), Result: short("result"), Detail: short("detail"),
	}
	e.At, _ = record.TimeOf(line)
	if e.Occurred = e.At; e.Observed {
		e.Occurred = parsed.Get("metadata.occurred_at").Time()
	}
	if id := parsed.Get("execution_id").Str; id != "" {
		e.Execution = search("execution_id", id)
	}
	// Operations stay on their host.
	if id := parsed.Get("operation_id").Str; id != "" && !fleet {
		e.Operation = "operations/" + url.PathEscape(id)
	}
	for key, value := range parsed.ForEach {
		if key.Str == "host" && fleet {
			e.Host = value.Str
		}
		if key.Str == "metadata" && value.IsObject() {
			for inner, value := range value.ForEach {
				if e.hasRoom(maxMembers) {
					e.Members = append(e.Members, newMember("metadata."+inner.Str, value))
				}
			}
			continue
		}
		if !e.hasRoom(2 * maxMembers) {
			continue
		}
		m := newMember(key.Str, value)
		if value.Str != "" && len(value.Str) < summaryBytes && (slices.Contains(query.Fields, key.Str) || key.Str == "host" && fleet) {
			m.Link = search(key.Str, value.Str)
		}
		e.Members = append(e.Members, m)
	}
	return e
}

// hasRoom counts a member that finds none.
func (e *entry) hasRoom(most int) bool {
	if len(e.Members) >= most {
		e.Unshown++
	}
	return len(e.Members) < most
}

func newMember(name string, value gjson.Result) member {
	text := value.Raw
	if value.Type == gjson.String {
		text = value.Str
	}
	return member{Name: name, Value: safetext.Cut(text, maxShownBytes)}
}
