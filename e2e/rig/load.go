package rig

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/stretchr/testify/assert"
)

// Load is the costliest request of one kind, and how many are sent at once.
type Load struct {
	Name  string
	Count int
	// send returns the status, or 0 if the connection was closed first.
	send func() int
}

// fill joins numbered copies of a part, up to a size.
func fill(size int, part string) string {
	var text strings.Builder
	for i := 0; ; i++ {
		next := strings.ReplaceAll(part, "#", fmt.Sprintf("%x", i))
		if text.Len()+len(next) > size {
			return strings.TrimSuffix(text.String(), ",")
		}
		text.WriteString(next)
	}
}

const (
	nearlyMiB = 1<<20 - 200
	anyEvent  = `"resource":"r","result":"ok"`
)

// Loads writes the lines that are costly to read, and returns a load for each way of making the controller hold memory.
func (c *Capped) Loads() []Load {
	for range 17 {
		c.Post("/audit", "["+fill(nearlyMiB, `{"action":"large",`+anyEvent+`,"detail":"`+strings.Repeat("<", 8000)+`","metadata":{"a":"`+strings.Repeat("&", 8000)+`"}},`)+"]").Is(201)
	}
	for range 2 {
		c.Post("/audit", "["+fill(nearlyMiB, `{"action":"keys",`+anyEvent+`,"metadata":{`+fill(12000, `"#":1,`)+`}},`)+"]").Is(201)
	}
	browser := c.With("Content-Type", "application/x-www-form-urlencoded")
	browser.HTTP = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	cookie, _, _ := strings.Cut(browser.Post("/ui/login", "token="+url.QueryEscape(Token("audit"))).Is(303).Header.Get("Set-Cookie"), ";")
	ci, auditor, console := c.As("ci"), c.As("audit"), browser.With("Cookie", cookie)
	manyKeys := fill(nearlyMiB, `"#":1,`)
	return []Load{
		{"an operation of empty steps", 1, ci.sender("POST /operations", `{"type":"build","steps":[`+fill(nearlyMiB, "{},")+`]}`)},
		{"operations with a long output", 30, ci.sender("POST /operations", `{"type":"build","status":"running","output":"`+strings.Repeat("<", nearlyMiB)+`"}`)},
		{"operations of tiny keys", 10, ci.sender("POST /operations", `{"type":"build","status":"running","input":{`+manyKeys+`}}`)},
		{"pipelines of empty steps", 10, ci.sender("POST /webhooks/woodpecker?project=shop", `{"number":1,"status":"success","workflows":[`+fill(nearlyMiB, "{},")+`]}`)},
		{"full batches", 200, ci.sender("POST /audit", "["+fill(nearlyMiB, `{"action":"batch",`+anyEvent+`,"detail":"`+strings.Repeat("x", 1000)+`"},`)+"]")},
		{"events of tiny keys", 10, ci.sender("POST /audit", `{"action":"a",`+anyEvent+`,"metadata":{`+manyKeys+`}}`)},
		{"actions of tiny keys", 10, c.sender("POST /images/pull", `{`+manyKeys+`}`)},
		{"forbidden actions", 60, auditor.sender("POST /models/delete", `{"confirm":true,"model":"`+strings.Repeat("m", nearlyMiB)+`"}`)},
		{"pages of large lines", 50, auditor.sender("GET /audit?limit=1000&action=large", "")},
		{"pages of operations", 20, auditor.sender("GET /operations?limit=200", "")},
		{"exports", 2, auditor.sender("GET /audit/export?format=csv&action=keys", "")},
		{"console pages of many keys", 5, console.sender("GET /ui/audit?action=keys", "")},
		{"logins of many fields", 20, browser.sender("POST /ui/login", fill(nearlyMiB, "#=1&"))},
		{"headers with no token and no end", 500, c.endlessHeaders("GET /audit HTTP/1.1\r\nHost: x\r\n" + fill(18000*7, "#:1\r\n"))},
	}
}

var loadClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}

func (c Caller) sender(route, body string) func() int {
	method, path, _ := strings.Cut(route, " ")
	c.HTTP = loadClient
	return func() int {
		response, err := c.Open(c.t.Context(), method, path, body)
		if err != nil {
			return 0
		}
		defer response.Body.Close()
		_, _ = io.Copy(io.Discard, response.Body)
		return response.StatusCode
	}
}

func (c Caller) endlessHeaders(start string) func() int {
	return func() int {
		if conn, err := net.DialTimeout("tcp", strings.TrimPrefix(c.URL, "http://"), patience); err == nil {
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(2 * time.Second))
			_, _ = io.WriteString(conn, start)
			_, _ = io.Copy(io.Discard, conn)
		}
		return 0
	}
}

// Bear sends loads together, each times as wide as it says, and restarts web meanwhile. It returns how often each status came.
func (c *Capped) Bear(times int, loads ...Load) map[int]int {
	c.t.Helper()
	var mu sync.Mutex
	var started, running sync.WaitGroup
	defer running.Wait()
	statuses := map[int]int{}
	for _, load := range loads {
		for range times * load.Count {
			started.Add(1)
			running.Go(func() {
				started.Done()
				status := load.send()
				assert.Less(c.t, status, http.StatusInternalServerError, load.Name)
				mu.Lock()
				defer mu.Unlock()
				statuses[status]++
			})
		}
	}
	started.Wait()
	c.Restart()
	running.Wait()
	c.Status()
	return statuses
}
