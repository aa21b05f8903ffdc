package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"net/http"
	"strings"
	"sync"
	texttemplate "text/template"
	"time"

	"github.com/docker/go-units"
	"github.com/dustin/go-humanize"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/operation"
	"ops-controller/internal/web"
)

// maxShownBytes cuts one value, as an operation from an earlier release can have a megabyte in it.
const maxShownBytes = 64 << 10

//go:embed templates static
var files embed.FS

// templates are parsed at the first visit, so that a controller whose console is not used pays nothing.
var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		// Markup is escaped anyway. These also spell out what would hide or reorder text.
		"text":      safetext.Terminal,
		"lines":     safetext.TerminalLines,
		"shortened": func(text string) string { return safetext.Cut(text, maxShownBytes) },

		"stamp":  func(at time.Time) string { return at.UTC().Format(record.TimeLayout) },
		"took":   operation.Took,
		"size":   func(bytes int64) string { return units.HumanSizeWithPrecision(float64(bytes), 3) },
		"number": func(n int) string { return humanize.Comma(int64(n)) },
		"badge":  badgeFor,
	}).ParseFS(files, "templates/*.html"))
})

// page is what a template gets.
type page[Content any] struct {
	template       string
	Title, Section string
	// Caller is nil before login.
	Caller  *auth.Caller
	Content Content

	Root, Project string
}

func render[Content any](c *console, w http.ResponseWriter, r *http.Request, status int, p page[Content]) {
	p.Root, p.Project = root(r), c.Runner.Backend.Project()
	// A page can be many times the size of its lines, so it is sent as it is made.
	err := web.Write(w, status, "text/html; charset=utf-8", func(html io.Writer) error { return templates().ExecuteTemplate(html, p.template+".html", p) })
	if _, isOurs := errors.AsType[texttemplate.ExecError](err); isOurs {
		c.Explain(r, err)
	}
}

func (c *console) fail(w http.ResponseWriter, r *http.Request, caller *auth.Caller, err error) {
	failure := c.Explain(r, err)
	status := failure.Code.Status()
	render(c, w, r, status, page[problem.Error]{template: "error", Title: http.StatusText(status), Caller: caller, Content: failure})
}

// explain words an error for a part of a page, or gives "" for none.
func (c *console) explain(r *http.Request, err error) string {
	if err == nil {
		return ""
	}
	return c.Explain(r, err).Detail
}

func noSuchPage(http.ResponseWriter, *http.Request, auth.Caller) error {
	return problem.New(problem.NotFound, "There is no such page")
}

func serveAsset(w http.ResponseWriter, r *http.Request) {
	name := web.PathValue(r, "name")
	content, err := fs.ReadFile(files, "static/"+name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("Etag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}

// badge shows a state by a sign and a word, and only then by colour.
type badge struct{ Tone, Mark, Word string }

func badgeFor(state string) badge {
	switch state {
	case "ok", "completed", "healthy", "enabled":
		return badge{"good", "✓", state}
	case "running":
		return badge{"active", "●", state}
	case "error", "failed", "unhealthy", "dead", "crashed":
		return badge{"bad", "✗", state}
	case "cancelled":
		return badge{"warn", "⊘", state}
	case "paused", "restarting", "starting":
		return badge{"warn", "◐", state}
	}
	return badge{"idle", "○", strings.TrimSpace(safetext.Cut(state, 24))}
}

func statusFor(err error) int {
	if err == nil {
		return http.StatusOK
	}
	return problem.From(err, problem.Internal).Code.Status()
}
