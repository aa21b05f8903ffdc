package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// load reports events from several writers, and remembers those that were acknowledged.
type load struct {
	stop    context.CancelFunc
	writers sync.WaitGroup
	acked   sync.Map // resource → seq
	count   atomic.Int64
}

func startLoad(t *testing.T, c rig.Caller, writers int, pause time.Duration) *load {
	ctx, stop := context.WithCancel(t.Context())
	l := &load{stop: stop}
	for writer := range writers {
		l.writers.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				resource := fmt.Sprint(writer, "-", i)
				if answer, err := c.Try(t.Context(), http.MethodPost, "/audit", event(resource)); err == nil && answer.Status == 201 {
					l.acked.Store(resource, answer.Get("first_seq").Int())
					l.count.Add(1)
					time.Sleep(pause)
				} else {
					time.Sleep(30 * time.Millisecond)
				}
			}
		})
	}
	t.Cleanup(l.end)
	return l
}

func (l *load) end() {
	l.stop()
	l.writers.Wait()
}

func (l *load) awaitMore(t *testing.T, more int64) {
	t.Helper()
	goal := l.count.Load() + more
	rig.Await(t, "more events", func() bool { return l.count.Load() >= goal })
}

// checkHistory stops the controller, and requires every acknowledged event once, at its seq, in a chain with no gap.
func (l *load) checkHistory(t *testing.T, c *rig.Controller) {
	t.Helper()
	l.end()
	c.Stop()
	seqs := map[string]int64{}
	for i, line := range c.Lines() {
		require.EqualValues(t, i+1, line.Get("seq").Int())
		if resource := line.Get("resource").Str; line.Get("action").Str == "backup.create" {
			require.Zero(t, seqs[resource], "%s is there twice", resource)
			seqs[resource] = int64(i + 1)
		}
	}
	for resource, seq := range l.acked.Range {
		require.Equal(t, seq, seqs[resource.(string)], resource)
	}
	t.Logf("%d events acknowledged, %d lines", l.count.Load(), len(seqs))
	c.OK("audit", "verify")
}

func TestKilledAgainAndAgainItKeepsEveryAcknowledgedEvent(t *testing.T) {
	kills := 30
	if os.Getenv("SOAK") == "true" {
		kills = 1000
	} else {
		t.Parallel()
	}
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=16k", "AUDIT_ARCHIVE_DIR=archive", "OPS_RATE_LIMIT=0")
	l, random := startLoad(t, c.Caller, 16, 0), rand.New(rand.NewPCG(1, 2))
	for i := range kills {
		if i%5 == 4 { // while it starts and recovers
			time.Sleep(time.Duration(random.IntN(60)) * time.Millisecond)
		} else {
			l.awaitMore(t, 1+random.Int64N(150))
		}
		c.Kill()
		c.Launch()
	}
	l.awaitMore(t, 50)
	l.checkHistory(t, c)
}

func TestUnderLogrotateNoLineIsLost(t *testing.T) {
	t.Parallel()
	for mode, cause := range map[string]string{"copytruncate": "truncated", "create": "replaced|removed"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			logrotate := rig.Need(t, "logrotate", "apt install logrotate")
			c := rig.Start(t, "", "OPS_RATE_LIMIT=0")
			l := startLoad(t, c.Caller, 4, time.Millisecond)
			l.awaitMore(t, 200)
			config := rig.Write(t, filepath.Join(c.Dir, "logrotate.conf"), c.Data("audit.log")+" {\nrotate 1\n"+mode+"\n}\n")
			rig.Run(t, logrotate, "--force", "--state", filepath.Join(c.Dir, "logrotate.state"), config)
			l.awaitMore(t, 200)
			l.checkHistory(t, c)
			assert.NotContains(t, c.History(), "\x00")
			require.NotEmpty(t, c.Lines("audit_repair"))
			assert.Regexp(t, cause, c.Lines("audit_repair")[0].Get("metadata.cause").Str)
		})
	}
}

func mountTmpfs(t *testing.T, size string) string {
	rig.NeedRoot(t)
	dir := t.TempDir()
	rig.Run(t, "mount", "-t", "tmpfs", "-o", "size="+size, "tmpfs", dir)
	t.Cleanup(func() { rig.Run(t, "umount", dir) })
	return dir
}

// smallDisk mounts a tmpfs, and returns the functions that really fill it and free it.
func smallDisk(t *testing.T) (dir string, fill, free func()) {
	dir = mountTmpfs(t, "2m")
	filler := filepath.Join(dir, "filler")
	return dir,
		func() { require.Error(t, exec.Command("sh", "-c", `cat /dev/zero >> "$0"`, filler).Run()) },
		func() { require.NoError(t, os.Remove(filler)) }
}

// useUpLastPage reports events until the log needs a page that the disk does not have.
func useUpLastPage(t *testing.T, c *rig.Controller, fill func()) (acknowledged int) {
	rig.Await(t, "the log to fail", func() bool {
		fill()
		answer := c.Post("/audit", `{"action":"fill","resource":"r","result":"ok"}`)
		if answer.Status == 201 {
			acknowledged++
		}
		return answer.Status == 503 && answer.Get("code").Str == "audit_unavailable"
	})
	return acknowledged
}

func TestOnAFullDiskActionsGoOnAndTheirLinesFollow(t *testing.T) {
	t.Parallel()
	dir, fill, free := smallDisk(t)
	c := rig.Start(t, mcpConfig, "AUDIT_LOG_PATH="+dir+"/audit.log")
	acknowledged := useUpLastPage(t, c, fill)
	var ids []string
	for i := range 20 {
		ids = append(ids, c.With("X-Request-ID", fmt.Sprint("waits-", i)).Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str)
	}
	c.AwaitText(t, `"correlation_id":"waits-19"`)
	c.Get("/ready").Is(503, "checks.audit", "false")
	assert.Regexp(t, `audit_queued_lines (19|20)\n`, c.Get("/metrics").Body)
	rig.Run(t, rig.Need(t, "jq", "apt install jq"), "empty", c.Data("audit.log"))

	free()
	rig.Await(t, "the log to recover", func() bool { return c.Get("/ready").Get("checks.audit").Bool() })
	assert.Equal(t, ids, rig.Pluck(c.Lines("mcp_add"), "operation_id"))
	assert.Len(t, c.Lines("fill"), acknowledged)
	c.Stop()
	c.OK("audit", "verify")
	c.Start().Get("/operations?status=completed").Is(200, "data.#", "20")
	assert.Len(t, c.Lines("mcp_add"), 20)
}

func TestOnAFullDiskRefuseModeDoesNothingUnrecorded(t *testing.T) {
	t.Parallel()
	dir, fill, free := smallDisk(t)
	c := rig.Start(t, mcpConfig, "AUDIT_LOG_PATH="+dir+"/audit.log", "AUDIT_ON_FAILURE=refuse")
	useUpLastPage(t, c, fill)
	c.Post("/mcp/add", addFetch).Is(503, "code", "audit_unavailable")
	c.Get("/mcp/servers").Is(200, "servers", "[]")
	c.Kill()
	c.Start().Post("/mcp/add", addFetch).Is(503, "code", "audit_unavailable")

	free()
	c.Post("/mcp/add", addFetch).Is(200, "status", "added")
	c.Stop()
	c.OK("audit", "verify")
}

func TestAFloodOfBadTokensEvictsNothingAndLocksNobodyOut(t *testing.T) {
	t.Parallel()
	const requests, senders, limit = 100_000, 8, 1 << 20
	c := rig.Start(t, mcpConfig, "AUDIT_LOG_MAX_BYTES=1MiB")
	report(c.Caller, 1, 1000)
	before := c.History()
	var flood sync.WaitGroup
	for sender := range senders {
		flood.Go(func() { sendBadTokens(t, c, sender, requests/senders) })
	}
	for range 20 {
		c.Post("/mcp/add", addFetch).Is(200)
		time.Sleep(50 * time.Millisecond)
	}
	flood.Wait()
	c.Post("/mcp/add", addFetch).Is(200)
	assert.Contains(t, c.Get("/metrics").Body, "auth_failures_total 100000\n")
	c.Stop()

	assert.True(t, strings.HasPrefix(rig.Read(t, c.Data("audit.log")), before))
	assert.LessOrEqual(t, len(strings.Join(rig.Pluck(c.Lines("auth_failure"), "@this"), "\n")), limit/100)
	assert.EqualValues(t, requests, sumOfCounts(c, "auth_failure"))
}

// sendBadTokens pipelines its requests, since an HTTP client would cost more than the server under test.
func sendBadTokens(t *testing.T, c *rig.Controller, sender, count int) {
	conn, err := net.Dial("tcp", strings.TrimPrefix(c.URL, "http://"))
	if !assert.NoError(t, err) {
		return
	}
	defer conn.Close()
	var requests []byte
	for i := range count {
		requests = fmt.Appendf(requests, "GET /services HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer guess-%d-%d\r\n\r\n", sender, i)
	}
	go conn.Write(append(requests, "GET /health HTTP/1.0\r\n\r\n"...)) //nolint:errcheck // the count of answers tells
	answers, err := io.ReadAll(conn)
	assert.NoError(t, err)
	assert.Equal(t, count, bytes.Count(answers, []byte("HTTP/1.1 403 ")))
}

func TestATornTailIsSetAsideAndRecorded(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 3)
	c.Kill()
	const torn = `{"ts":"2026-` + "\x00\x00\x00"
	rig.Write(t, c.Data("audit.log"), c.History()+torn)
	c.Start()
	rig.Has(t, c.Last(), "action", "audit_repair", "seq", "4", "metadata.cause", "torn_tail")
	assert.Contains(t, rig.Read(t, c.Data("audit.damaged")), torn)
	c.OK("audit", "verify")
}
