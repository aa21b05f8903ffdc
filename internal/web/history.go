package web

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auth"
	"ops-controller/internal/operation"
)

// ExportAudit streams every match as a download.
func (s *Server) ExportAudit(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := Permitted(r, caller, auth.ReadOwn)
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
	params, err := Permitted(r, caller, auth.ReadOwn)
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
	after, err := SeqParameter(params, "after", s.History.Log.Newest().Seq)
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
			return events.printf("id: %d\nevent: gap\ndata: {\"first_seq\":%d,\"last_seq\":%[1]d}\n\n", last, first)
		},
		CaughtUp: func(seq uint64) error {
			if !events.begun { // an EventSource resumes from its last id, and would have none
				_ = events.printf("id: %d\n\n", seq) // flush meets the same error
			}
			return events.flush()
		},
	}))
}

// StreamOperation sends the whole operation as an event whenever it changes, and ends when it does.
func (s *Server) StreamOperation(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	const endedID = "ended"
	// An EventSource reconnects whenever a stream ends, unless it is told that there is no more.
	if r.Header.Get("Last-Event-Id") == endedID {
		op, err := s.History.Operation(r.Context(), caller, PathValue(r, "id"))
		if err != nil {
			return err
		}
		if op.HasEnded() {
			w.WriteHeader(http.StatusNoContent)
			return nil
		}
	}
	ctx, events := s.openEvents(w, r)
	return events.close(s.History.Watch(ctx, caller, PathValue(r, "id"), heartbeat, func(op *operation.Operation) error {
		if op == nil {
			return events.flush()
		}
		document, err := marshal(op) // which ends in a line end
		id := string(operation.Running)
		if op.HasEnded() {
			id = endedID
		}
		return cmp.Or(err, events.printf("id: %s\ndata: %s\n", id, document), events.flush())
	}))
}
