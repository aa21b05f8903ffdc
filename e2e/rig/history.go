package rig

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/config"
)

var (
	sampleActions  = []string{"restart", "logs", "start", "stop", "pull", "model_pull", "mcp_add"}
	sampleServices = []string{"ollama", "dashboard", "open-webui", "model-gateway", "mcp-gateway", "comfyui", "n8n"}
)

// SampleID returns the execution id of the nth sample entry. It looks as random as a real one.
func SampleID(n int) string {
	random := rand.New(rand.NewPCG(uint64(n), 1))
	return fmt.Sprintf("%016x%016x", random.Uint64(), random.Uint64())
}

// Sample returns the nth of a series of made-up entries, whose lines are about 400 bytes. One in seven is a stop.
func Sample(n int) record.Entry {
	entry := record.Entry{
		Action: sampleActions[n%7], Resource: sampleServices[n/7%7], Actor: []string{"dashboard", "cli", "console"}[n%3], Result: record.ResultOK,
		CorrelationID: fmt.Sprint("req-", n), Metadata: []record.Field{record.Number("duration_ms", 100+n%900)},
		ResourceType: "service", Project: "ai-toolkit", Principal: "admin", IP: "172.18.0.4", ExecutionID: SampleID(n),
	}
	switch entry.Action {
	case "model_pull":
		entry.Resource, entry.ResourceType = "llama3.2:3b", "model"
	case "mcp_add":
		entry.Resource, entry.ResourceType = "fetch", "mcp"
	}
	if n%23 == 0 {
		entry.Result, entry.Detail = record.ResultError, "cannot reach Docker: connection refused"
	}
	return entry
}

// WriteHistory gives a controller that is not running a signed log of sample entries, spread unevenly over the last month.
func (c *Controller) WriteHistory(lines int) {
	c.writeHistory(lines, logfiles.Layout{Path: c.Data("audit.log")}, 1<<40)
}

// WriteArchive is WriteHistory with rotation into an archive, whose folder it sets and returns.
func (c *Controller) WriteArchive(lines int, fileBytes int64) string {
	layout := logfiles.Layout{Path: c.Data("audit.log"), ArchiveDir: filepath.Join(c.Dir, "archive")}
	c.Env = append(c.Env, "AUDIT_ARCHIVE_DIR="+layout.ArchiveDir)
	c.writeHistory(lines, layout, fileBytes)
	return layout.ArchiveDir
}

// StopArchived is Stop once every rotated file is in the archive, for which a stop itself waits only a second.
func (c *Controller) StopArchived() {
	c.t.Helper()
	folder := c.setting("AUDIT_ARCHIVE_DIR")
	if !filepath.IsAbs(folder) {
		folder = filepath.Join(c.Dir, folder)
	}
	Await(c.t, "the archive", func() bool {
		held, _ := filepath.Glob(c.Data("audit.held/*"))
		archived, _ := filepath.Glob(filepath.Join(folder, "*.gz"))
		return held == nil && archived != nil && c.plainContent(archived[len(archived)-1]) == c.plainContent(c.Data("audit.log.1"))
	})
	c.Stop()
}

// AwaitIndexes waits until every rotated file is archived and indexed.
func (c *Controller) AwaitIndexes() {
	count := func(pattern string) int {
		paths, _ := filepath.Glob(pattern)
		return len(paths)
	}
	for left := -1; left != 0; { // for as long as it gets on
		before := left
		Await(c.t, "indexes", func() bool {
			left = count(c.Dir+"/archive/*.gz") + 2*count(c.Data("audit.held/*")) - count(c.Dir+"/archive/.*.index")
			return left != before
		})
	}
}

func (c *Controller) writeHistory(lines int, layout logfiles.Layout, fileBytes int64) {
	c.t.Helper()
	text, _, err := config.KeepSecret(layout.KeyPath(), chain.GenerateKey)
	require.NoError(c.t, err)
	Write(c.t, layout.FirstStartPath(), "")
	key, err := chain.ParseKey(text)
	require.NoError(c.t, err)
	const month, batches = 30 * 24 * time.Hour, 240
	var age atomic.Int64
	log, err := auditlog.Open(auditlog.Options{Layout: layout, MaxBytes: fileBytes, Key: key, Now: func() time.Time {
		return time.Now().Add(-time.Duration(age.Load()))
	}})
	require.NoError(c.t, err)
	random := rand.New(rand.NewPCG(1, 2))
	for n := 0; n < lines; {
		age.Store(int64(month/time.Duration(lines)) * int64(lines-n))
		var batch []record.Entry
		for end := min(n+1+random.IntN(min(2*lines/batches+1, 4000)), lines); n < end; n++ {
			batch = append(batch, Sample(n))
		}
		_, err := log.Append(batch...)
		require.NoError(c.t, err)
	}
	require.NoError(c.t, log.Close())
}
