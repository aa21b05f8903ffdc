package api

import (
	"fmt"
	"net/http"
	"time"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auth"
	"ops-controller/internal/history"
	"ops-controller/internal/operation/ledger"
	"ops-controller/internal/web"
	"ops-controller/internal/web/conns"
	"ops-controller/internal/web/intake"
)

// readAudit sends the stored lines as they are, without decoding them.
func (s api) readAudit(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := web.Permitted(r, caller, auth.ReadOwn)
	if err != nil {
		return err
	}
	q, err := query.Parse(params, time.Now())
	if err != nil {
		return err
	}
	q.WillRecycle = true
	page, err := s.History.Page(r.Context(), caller, q)
	if err != nil {
		return err
	}
	defer page.Recycle()
	parts, comma := append(make([][]byte, 0, 2*len(page.Entries)+2), []byte(`{"entries":[`)), []byte(",")
	for i, entry := range page.Entries {
		if i > 0 {
			parts = append(parts, comma)
		}
		parts = append(parts, entry)
	}
	document := []byte("]")
	if page.NextCursor != "" {
		document = fmt.Appendf(document, `,"next_cursor":%q`, page.NextCursor)
	}
	if q.Count {
		document = fmt.Appendf(document, `,"total":%d`, page.Total)
	}
	if page.Skipped > 0 {
		document = fmt.Appendf(document, `,"skipped":%d`, page.Skipped)
	}
	parts = append(parts, append(document, "}\n"...))
	conns.Of(r).Gather(func() { web.Send(w, http.StatusOK, "application/json", parts...) })
	return nil
}

func (s api) readHead(w http.ResponseWriter, _ *http.Request, caller auth.Caller) error {
	signed, err := s.History.SignedHead(caller)
	if err != nil {
		return err
	}
	w.Header().Set("X-Audit-Verifier", s.History.Log.Verifier().String())
	web.Send(w, http.StatusOK, "text/plain; charset=utf-8", signed)
	return nil
}

func (s api) verify(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := web.Permitted(r, caller, auth.ReadAll)
	if err == nil {
		err = query.CheckNames(params, nil, []string{"from"})
	}
	if err != nil {
		return err
	}
	from, err := web.SeqParameter(params, "from", 0)
	if err != nil {
		return err
	}
	found, err := s.History.Verify(r.Context(), caller, from)
	if err != nil {
		return err
	}
	return web.Respond(w, http.StatusOK, found)
}

func (s api) acknowledge(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	if err := caller.Require(auth.Acknowledge); err != nil {
		return err
	}
	var asked history.Acknowledgement
	body, err := readBody(w, r, intake.Cost)
	if err == nil {
		err = intake.Decode(body, &asked)
	}
	if err != nil {
		return err
	}
	answer, err := s.History.Acknowledge(r.Context(), caller, asked)
	if err != nil {
		return err
	}
	answer.Detail = s.Scrubber.Text(answer.Detail)
	return web.Respond(w, http.StatusOK, answer)
}

// readReport returns the body of a caller that may report.
func readReport(w http.ResponseWriter, r *http.Request, caller auth.Caller, cost func([]byte) int64) ([]byte, error) {
	if err := caller.Require(auth.Report); err != nil {
		return nil, err
	}
	body, err := readBody(w, r, cost)
	if err == nil {
		err = caller.Require(auth.Report) // the upload may have been long
	}
	return body, err
}

func (s api) reportEvents(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	body, err := readReport(w, r, caller, func(body []byte) int64 { return intake.EventsCost(body, caller) })
	if err != nil {
		return err
	}
	entries, err := intake.Events(body, caller, s.Scrubber)
	if err != nil {
		return err
	}
	if caller.Quota > 0 {
		var bytes int64
		for i := range entries {
			bytes += entries[i].MaxSize()
		}
		done, err := s.Gate.Rations.Reserve(caller, bytes)
		defer done()
		if err != nil {
			return err
		}
	}
	first, err := s.History.Log.Append(entries...)
	if err != nil {
		return ledger.AuditUnavailable(err)
	}
	count := uint64(len(entries))
	web.SendJSON(w, http.StatusCreated, fmt.Appendf(nil, `{"count":%d,"first_seq":%d,"last_seq":%d}`+"\n", count, first, first+count-1))
	return nil
}
