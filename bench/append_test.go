package bench

import (
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"gopkg.in/natefinch/lumberjack.v2"
	_ "modernc.org/sqlite"

	"ops-controller/e2e/rig"
	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/testkit"
)

const (
	perSecond       = "/s"
	defaultMaxBytes = 10 << 20
)

// openLog returns a log as the controller has it by default, and the bytes of its first line.
func openLog(b *testing.B) (*auditlog.Log, []byte) {
	scrubber := new(redact.Scrubber)
	scrubber.Learn(rig.AdminToken)
	log, options := testkit.OpenLog(b, func(o *auditlog.Options) { o.MaxBytes, o.Scrubber = defaultMaxBytes, scrubber })
	require.NoError(b, log.Record(rig.Sample(1)))
	return log, []byte(rig.Read(b, options.Path))
}

// bareAppend writes and syncs a line, one caller at a time.
func bareAppend(b *testing.B, line []byte) func() error {
	file, err := os.OpenFile(filepath.Join(b.TempDir(), "bare"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	require.NoError(b, err)
	b.Cleanup(func() { _ = file.Close() })
	var turn sync.Mutex
	return func() error {
		turn.Lock()
		defer turn.Unlock()
		_, err := file.Write(line)
		return errors.Join(err, syscall.Fdatasync(int(file.Fd())))
	}
}

func BenchmarkAppendOneWriter(b *testing.B) {
	log, line := openLog(b)
	entry := rig.Sample(1)
	var latencies []float64
	rates := sideBySide(9, rate(b, 1, func() error {
		started := time.Now()
		err := log.Record(entry)
		latencies = append(latencies, time.Since(started).Seconds()*1000)
		return err
	}), rate(b, 1, bareAppend(b, line)))
	compare("synced append, 1 writer", "`write` + `fdatasync`", perSecond, rates[0], rates[1], atLeast(0.9))
	state("its p99", "ms", quantile(latencies, 0.99), atMost(5))
}

func BenchmarkAppend64Writers(b *testing.B) {
	log, line := openLog(b)
	db, err := sql.Open("sqlite", filepath.Join(b.TempDir(), "db")+"?_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)")
	require.NoError(b, err)
	defer db.Close()
	db.SetMaxOpenConns(1)
	_, err = db.Exec("CREATE TABLE lines (line BLOB)")
	require.NoError(b, err)
	insert, err := db.Prepare("INSERT INTO lines VALUES (?)")
	require.NoError(b, err)
	defer insert.Close()
	entry := rig.Sample(1)
	rates := sideBySide(5, rate(b, 64, func() error { return log.Record(entry) }), rate(b, 64, bareAppend(b, line)), rate(b, 64, func() error {
		_, err := insert.Exec(line)
		return err
	}))
	compare("synced append, 64 writers", "a sync for each line", perSecond, rates[0], rates[1], atLeast(20))
	compare("synced append, 64 writers", "SQLite, a commit for each", perSecond, rates[0], rates[2], atLeast(20))
}

func BenchmarkAppendBatches(b *testing.B) {
	log, _ := openLog(b)
	batch := make([]record.Entry, 1000)
	for i := range batch {
		batch[i] = rig.Sample(i)
	}
	file := &lumberjack.Logger{Filename: filepath.Join(b.TempDir(), "zero.log"), MaxSize: defaultMaxBytes >> 20, MaxBackups: 1}
	defer file.Close()
	peer, prev := zerolog.New(file), rig.SampleID(1)+rig.SampleID(2)
	rates := sideBySide(7, rate(b, 1, func() error {
		_, err := log.Append(batch...)
		return err
	}), rate(b, 1, func() error {
		for i := range batch {
			e := &batch[i]
			peer.Log().Timestamp().Str("action", e.Action).Str("resource", e.Resource).Str("actor", e.Actor).Str("result", e.Result).
				Str("detail", e.Detail).Str("correlation_id", e.CorrelationID).Dict("metadata", zerolog.Dict().Int("duration_ms", 412)).
				Str("resource_type", e.ResourceType).Str("project", e.Project).Str("principal", e.Principal).Str("ip", e.IP).
				Str("execution_id", e.ExecutionID).Int("seq", i).Str("prev", prev).Send()
		}
		return nil
	}))
	compare("synced, chained append in batches of 1,000", "zerolog into lumberjack", perSecond, 1000*rates[0], 1000*rates[1], atLeast(1))
}

const sampleEvent = `{"action":"backup.create","resource":"postgres","result":"ok","detail":"nightly dump","metadata":{"bytes":1048576}}`

func BenchmarkReport(b *testing.B) {
	c := rig.Start(b, "", "OPS_RATE_LIMIT=0")
	c.Post("/audit", sampleEvent).Is(201)
	bare := rate(b, 1, bareAppend(b, []byte(c.History())))
	rates := sideBySide(5, wrk(b, 64, c.URL+"/audit", sampleEvent), bare, wrk(b, 64, c.URL+"/health", ""))
	compare("`POST /audit`, single events, 64 connections", "`write` + `fdatasync`", perSecond, rates[0], rates[1], atLeast(4))
	compare("`GET /health`, which does nothing, on as many", "`write` + `fdatasync`", perSecond, rates[2], rates[1], noTarget)
}
