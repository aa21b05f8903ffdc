package console

import (
	"net/http"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auth"
	"ops-controller/internal/history"
	"ops-controller/internal/web"
)

// verdict is a check of the history, ready to be shown.
type verdict struct {
	chain.Report
	At             time.Time
	Error          string
	MayAcknowledge bool
}

func (c *console) verifyFragment(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := web.Permitted(r, caller, auth.ReadAll)
	if err != nil {
		return err
	}
	from, err := web.SeqParameter(params, "from", 0)
	if err != nil {
		return err
	}
	report, err := c.History.Verify(r.Context(), caller, from)
	if err == nil {
		content := verdict{Report: report, MayAcknowledge: caller.May(auth.Acknowledge) && from == 0}
		render(c, w, r, http.StatusOK, page[verdict]{template: "verify", Content: content})
	}
	return err
}

// acknowledge closes the breaks that the page showed, and no others.
func (c *console) acknowledge(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	_, err := c.History.Acknowledge(r.Context(), caller, history.Acknowledgement{
		Reason: r.PostFormValue("reason"), Digest: r.PostFormValue("digest"), Confirm: r.PostFormValue("confirm") == "true",
	})
	if err == nil {
		redirect(w, root(r)+"audit")
	}
	return err
}
