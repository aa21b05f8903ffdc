package api

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/operation/ledger"
	"ops-controller/internal/web/intake"
)

// permitted returns the query of a caller that has the permission, so that a role's refusal comes before a typo's.
func permitted(r *http.Request, caller auth.Caller, permission auth.Permission) (url.Values, error) {
	if err := caller.Require(permission); err != nil {
		return nil, err
	}
	return Parameters(r)
}

var pageBuffers = sync.Pool{New: func() any { return new([]byte) }}

// readAudit joins the stored lines as they are, without decoding them.
func (s *Server) readAudit(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := permitted(r, caller, auth.ReadOwn)
	if err != nil {
		return err
	}
	q, err := query.Parse(params, time.Now())
	if err != nil {
		return err
	}
	page, err := s.History.Page(r.Context(), caller, q)
	if err != nil {
		return err
	}
	buffer := pageBuffers.Get().(*[]byte)
	defer pageBuffers.Put(buffer)
	document := (*buffer)[:0]
	document = append(document, `{"entries":[`...)
	for i, entry := range page.Entries {
		if i > 0 {
			document = append(document, ',')
		}
		document = append(document, entry...)
	}
	document = append(document, ']')
	if page.NextCursor != "" {
		document = fmt.Appendf(document, `,"next_cursor":%q`, page.NextCursor)
	}
	if q.Count {
		document = fmt.Appendf(document, `,"total":%d`, page.Total)
	}
	if page.Skipped > 0 {
		document = fmt.Appendf(document, `,"skipped":%d`, page.Skipped)
	}
	document = append(document, "}\n"...)
	send(w, http.StatusOK, document)
	*buffer = document
	return nil
}

// ExportAudit streams every match as a download.
func (s *Server) ExportAudit(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := permitted(r, caller, auth.ReadOwn)
	if err != nil {
		return err
	}
	filter, err := query.ParseFilter(params, time.Now(), "format")
	if err != nil {
		return err
	}
	format, err := query.Choice(params, "format", query.FormatJSONL, query.FormatCSV)
	if err != nil {
		return err
	}
	params.Del("format")
	out := &stream{w: w, header: map[string]string{
		"Content-Type":        map[string]string{query.FormatJSONL: "application/x-ndjson", query.FormatCSV: "text/csv; charset=utf-8"}[format],
		"Content-Disposition": fmt.Sprintf(`attachment; filename="audit-%s.%s"`, time.Now().UTC().Format("20060102-150405"), format),
	}}
	err = s.History.Export(r.Context(), caller, filter, format, params.Encode(), out)
	if err != nil && out.begun {
		// Only a broken connection tells every client that the download is not whole.
		s.Explain(r, err)
		panic(http.ErrAbortHandler)
	}
	if err == nil {
		out.begin()
	}
	return err
}

// StreamAudit sends matches as Server-Sent Events, from Last-Event-ID or the parameter after on.
func (s *Server) StreamAudit(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := permitted(r, caller, auth.ReadOwn)
	if err != nil {
		return err
	}
	filter, err := query.ParseFilter(params, time.Now(), "after")
	if err != nil {
		return err
	}
	if id := r.Header.Get("Last-Event-Id"); id != "" {
		params.Set("after", id)
	}
	after, err := seqParameter(params, "after", s.History.Log.Newest().Seq)
	if err != nil {
		return err
	}
	ctx, events := s.openEvents(w, r)
	// A client that is cut off before its first event resumes from here.
	events.header["X-Audit-After"] = strconv.FormatUint(after, 10)
	return events.close(s.History.Follow(ctx, caller, filter, after, query.Subscriber{
		Heartbeat: heartbeat,
		Line:      func(seq uint64, line []byte) error { return events.printf("id: %d\ndata: %s\n\n", seq, line) },
		Gap: func(first, last uint64) error {
			return events.printf("event: gap\ndata: {\"first_seq\":%d,\"last_seq\":%d}\n\n", first, last)
		},
		CaughtUp: func(uint64) error { return events.flush() },
	}))
}

func seqParameter(params url.Values, name string, otherwise uint64) (uint64, error) {
	if !params.Has(name) {
		return otherwise, nil
	}
	seq, err := strconv.ParseUint(params.Get(name), 10, 63)
	if err != nil {
		return 0, problem.New(problem.BadRequest, "Cannot read %.40q as a seq; use a whole number", params.Get(name))
	}
	return seq, nil
}

func (s *Server) readHead(w http.ResponseWriter, _ *http.Request, caller auth.Caller) error {
	signed, err := s.History.SignedHead(caller)
	if err != nil {
		return err
	}
	w.Header().Set("X-Audit-Verifier", s.History.Log.Verifier().String())
	Send(w, http.StatusOK, "text/plain; charset=utf-8", signed)
	return nil
}

func (s *Server) verify(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := permitted(r, caller, auth.ReadAll)
	if err == nil {
		err = query.CheckNames(params, nil, []string{"from"})
	}
	if err != nil {
		return err
	}
	from, err := seqParameter(params, "from", 0)
	if err != nil {
		return err
	}
	found, err := s.History.Verify(r.Context(), caller, from)
	if err != nil {
		return err
	}
	return respond(w, http.StatusOK, found)
}

// readReport returns the body of a caller that may report.
func readReport(w http.ResponseWriter, r *http.Request, caller auth.Caller) ([]byte, error) {
	if err := caller.Require(auth.Report); err != nil {
		return nil, err
	}
	return readBody(w, r)
}

func (s *Server) reportEvents(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	body, err := readReport(w, r, caller)
	if err != nil {
		return err
	}
	entries, err := intake.Events(body, caller, s.Scrubber)
	if err != nil {
		return err
	}
	first, err := s.History.Log.Append(entries...)
	if err != nil {
		return ledger.AuditUnavailable(err)
	}
	count := uint64(len(entries))
	send(w, http.StatusCreated, fmt.Appendf(nil, `{"count":%d,"first_seq":%d,"last_seq":%d}`+"\n", count, first, first+count-1))
	return nil
}
