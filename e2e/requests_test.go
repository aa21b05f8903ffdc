package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestAWrongRouteOrMethodHasItsCode(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	c.Get("/service").Is(404, "code", "not_found")
	assert.Equal(t, "POST", c.Get("/services/web/stop").Is(405, "code", "method_not_allowed").Header.Get("Allow"))
}

func TestHeadersAndWhatEachLineRepeatsOfThemAreBounded(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	c.With("X-Padding", strings.Repeat("x", 120<<10)).Get("/health").Is(200)
	// The server may hang up before the client has read its refusal.
	if answer, err := c.With("X-Padding", strings.Repeat("x", 140<<10)).Try(t.Context(), http.MethodGet, "/health", ""); err == nil {
		answer.Is(431)
	}

	quotes := strings.Repeat(`"`, 1000) // which take two bytes each in a line
	wordy := c.With("X-Actor", quotes).With("X-Request-ID", quotes).With("X-Execution-ID", quotes)
	wordy.Post("/audit", strings.Repeat(event("a"), 1000)).Is(413, "code", "too_large")
	assert.Empty(t, c.Lines())
	wordy.Post("/audit", event("a")).Is(201)
}

func TestLocationIsRelativeAfterAnySignOfAProxy(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig)
	for header, root := range map[string]string{"X-Other": "/", "X-Forwarded-Prefix": "./../", "Forwarded": "./../", "Via": "./../", "X-Real-IP": "./../"} {
		answer := c.With(header, "x").Post("/mcp/add", `{"server":"fetch","confirm":true,"async":true}`).Is(202)
		assert.Equal(t, root+"operations/"+answer.Get("operation_id").Str, answer.Header.Get("Location"), header)
	}
}

func TestABadByteKeepsNoEventOutOfTheLog(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	login := `{"action":"login.failed","resource":"b` + "\xff" + `b","result":"error"}`
	for _, body := range []string{login, "[" + login + "]", login + "\n" + login} {
		c.Post("/audit", body).Is(201)
		rig.Has(t, c.Last(), "resource", "b\ufffdb")
	}
}

func TestAPageCountsTheLinesThatItCannotRead(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	rig.Write(t, c.Data("audit.log"), "no JSON\n"+oldLog)
	c.Start().Get("/audit").Is(200, "entries.#", "2", "skipped", "1")
}

func TestAStreamNamesTheLinesThatWereRotatedAway(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=2k")
	report(c.Caller, 1, 40)
	var oldest int64
	rig.Await(t, "the oldest lines to go", func() bool {
		oldest = c.Entries("order=asc")[0].Get("seq").Int()
		return oldest > 3
	})
	stream := c.Stream("/audit/stream?after=2")
	gap, _ := stream.Next()
	require.Equal(t, "gap", gap.Name)
	assert.EqualValues(t, 3, gap.Get("first_seq").Int())
	assert.GreaterOrEqual(t, gap.Get("last_seq").Int(), oldest-1)
	next, _ := stream.Next()
	assert.Equal(t, strconv.FormatInt(gap.Get("last_seq").Int()+1, 10), next.ID)
}

func TestTheHeadComesWithTheKeyThatVerifiesIt(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 3)
	head := c.Get("/audit/head").Is(200)
	key := head.Header.Get("X-Audit-Verifier")
	assert.Equal(t, key+"\n", c.OK("audit", "head", "--public-key"))
	assert.Contains(t, c.OK("audit", "verify", "--head", rig.Write(t, c.Dir+"/saved.head", head.Body), "--key", key), "ok seq 1 to 3")
}

func TestASessionLastsTwelveHoursAndNotThroughARestart(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	assert.Contains(t, rig.PostLogin(c.Caller, rig.AdminToken).Header.Get("Set-Cookie"), "Max-Age=43200")
	admin := rig.LoggedIn(c.Caller, rig.AdminToken)
	admin.Get("/ui/audit").Is(200)
	c.Stop()
	c.Start()
	admin.Get("/ui/audit").Is(303)
}

func TestOnlyATrustedProxyTellsTheConsoleItsSchemeAndHost(t *testing.T) {
	t.Parallel()
	for proxies, isTrusted := range map[string]bool{"127.0.0.0/8": true, "192.0.2.0/24": false} {
		proxied := rig.Start(t, "", "OPS_TRUSTED_PROXIES="+proxies).With("X-Forwarded-Proto", "https").With("X-Forwarded-Host", "ops.example")
		assert.Equal(t, isTrusted, strings.Contains(rig.PostLogin(proxied, rig.AdminToken).Is(303).Header.Get("Set-Cookie"), "Secure"))
		assert.Equal(t, isTrusted, rig.PostLogin(proxied.With("Origin", "https://ops.example"), rig.AdminToken).Status == 303)
	}
}

func TestTheConsoleBoundsWhatItTakesAndShows(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	rig.Write(t, c.Data("audit.log"), `{"action":"old","long":"`+strings.Repeat("x", 70<<10)+`end"`+strings.Repeat(`,"member":1`, 300)+"}\n")
	session := rig.LoggedIn(c.Start().Caller, rig.AdminToken)
	page := session.Get("/ui/audit?action=old").Is(200).Body
	assert.Contains(t, page, "more members are in the export")
	assert.Contains(t, page, strings.Repeat("x", 60<<10))
	assert.NotContains(t, page, "xend")

	session.Get("/ui/audit?" + strings.Repeat("actor=a&", 49) + "actor=a").Is(200)
	for _, filter := range []string{strings.Repeat("actor=a&", 50) + "actor=a", "q=" + strings.Repeat("a", 8<<10)} {
		assert.Contains(t, session.Get("/ui/audit?"+filter).Is(400).Body, "up to 50 values and 8 KiB")
	}
	assert.GreaterOrEqual(t, rig.Visitor(c.Caller).Post("/ui/login", "token="+rig.AdminToken+"&more="+strings.Repeat("a", 64<<10)).Status, 400)
}

func TestAnMCPListThatCannotBeReadHasItsCode(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig)
	rig.Write(t, filepath.Join(c.Dir, "data", "mcp", "servers.txt", "in the way"), "")
	c.Post("/mcp/add", addFetch).Is(500, "code", "mcp_error")
	rig.Has(t, c.Last(), "result", "error", "metadata.error_code", "mcp_error")
}

// sendRaw writes to a connection of its own, and returns what comes back.
func sendRaw(t *testing.T, c *rig.Controller, request string) *bufio.Reader {
	conn, err := net.Dial("tcp", strings.TrimPrefix(c.URL, "http://"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	_, err = io.WriteString(conn, request)
	require.NoError(t, err)
	return bufio.NewReader(conn)
}

func TestAQuietStreamOutlastsHeadersAndBodiesThatNeverEnd(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig)
	const token = "Authorization: Bearer " + rig.AdminToken + "\r\n"
	stalled, stream := sendRaw(t, c, "GET /health HTTP/1.1\r\nHost: a\r\n"), sendRaw(t, c, "GET /audit/stream?resource=r1 HTTP/1.0\r\n"+token+"\r\n")
	halfSent := sendRaw(t, c, "POST /audit HTTP/1.1\r\nHost: a\r\n"+token+"Content-Length: 1000\r\n\r\n"+event("never")+"\n")

	const body = `{"server":"fetch","confirm":true,"async":true}`
	accepted, err := io.ReadAll(sendRaw(t, c, fmt.Sprintf("POST /mcp/add HTTP/1.0\r\n%sContent-Length: %d\r\n\r\n%s", token, len(body), body)))
	require.NoError(t, err)
	assert.Contains(t, string(accepted), "Location: ./../operations/", "only a proxy speaks HTTP/1.0")

	_, err = io.ReadAll(stalled)
	require.NoError(t, err, "the controller hangs up")
	refusal, err := io.ReadAll(halfSent)
	require.NoError(t, err)
	assert.Regexp(t, `(?s)400 Bad Request.*within 30 s`, string(refusal))
	assert.Empty(t, c.Lines("backup.create"))

	report(c.Caller, 1, 1)
	var streamed string
	for !strings.Contains(streamed, `"r1"`) {
		line, err := stream.ReadString('\n')
		require.NoError(t, err)
		streamed += line
	}
	assert.Contains(t, streamed, ": heartbeat\n")
}
