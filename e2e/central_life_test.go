package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func awaitCentralCopy(t *testing.T, db *rig.Postgres, c *rig.Controller, host string) {
	t.Helper()
	conn := db.Connect()
	rig.Await(t, "a whole central copy", func() bool {
		var lines []byte
		err := conn.QueryRow(t.Context(), `SELECT string_agg(line || '\x0a'::bytea, '' ORDER BY position) FROM audit_lines WHERE host = $1`, host).Scan(&lines)
		return err == nil && string(lines) == c.History()
	})
}

func TestADatabaseThatWentBackInTimeGetsItsRowsAgain(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	c := forwarding(t, db, "host").Start()
	report(c.Caller, 1, 10)
	awaitCentralCopy(t, db, c, "host")
	restore := db.Dump()
	for round, isBusy := range []bool{false, true} {
		report(c.Caller, round*100+11, round*100+20)
		awaitCentralCopy(t, db, c, "host")
		if restore(); isBusy {
			report(c.Caller, 201, 205)
		}
		awaitCentralCopy(t, db, c, "host")
		c.OK("audit", "verify", "--central")
	}
	assert.Contains(t, c.Log.String(), "the central history has lost rows")
}

func TestAForwarderLeavesAServerThatBecameAStandby(t *testing.T) {
	t.Parallel()
	db, second := rig.NewPostgres(t), rig.FreeAddr()
	c := forwarding(t, db, "host", "AUDIT_CENTRAL_URL="+strings.Replace(db.URL("postgres"), db.Addr, db.Addr+","+second, 1)).Start()
	report(c.Caller, 1, 3)
	awaitCentralCopy(t, db, c, "host")
	primary := db.FailOver(second)
	report(c.Caller, 4, 6)
	awaitGauge(t, c, "central_up 0")
	c.Get("/audit?scope=fleet&count=true").Is(200, "total", "3")
	primary.Start()
	awaitCentralCopy(t, primary, c, "host")
}

func TestTwoLiveControllersUnderOneNameAreToldFromAReinstall(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	first, second := forwarding(t, db, "twin").Start(), forwarding(t, db, "twin")
	report(first.Caller, 1, 3)
	awaitForwarded(t, first)
	report(second.Start().Caller, 101, 103)
	for _, c := range []*rig.Controller{first, second} {
		c.AwaitText(t, "give each its own OPS_HOST_NAME")
		report(c.Caller, 201, 202)
	}
	for _, c := range []*rig.Controller{first, second} {
		awaitForwarded(t, c)
		assert.Equal(t, []string{"host_name_shared"}, rig.Pluck(c.Lines("audit_repair"), "metadata.cause"))
		c.OK("audit", "verify")
	}
	assert.ElementsMatch(t, slices.Collect(strings.Lines(first.History()+second.History())), slices.Collect(strings.Lines(centralCopy(t, db, "twin"))))
	verdict := broken(t, forwarding(t, db, "reader"), "--central")
	assert.Contains(t, verdict, "host_name_shared: two controllers take turns under this name; give each its own OPS_HOST_NAME")
	assert.NotRegexp(t, "forged|reinstalled", verdict)
}

func TestTheDefaultHostNameLastsAsLongAsTheDataFolder(t *testing.T) {
	t.Parallel()
	rig.NeedRoot(t)
	db := rig.NewPostgres(t)
	c := forwarding(t, db, "")
	// Each start is in a new container, as far as the host name goes.
	c.Program = rig.Write(t, filepath.Join(t.TempDir(), "recreated"), fmt.Sprintf(`#!/bin/sh
exec %s --uts /bin/sh -c 'echo "$MACHINE" > /proc/sys/kernel/hostname; exec "$0" "$@"' %s "$@"`, rig.Need(t, "unshare", "apt install util-linux"), c.Program))
	require.NoError(t, os.Chmod(c.Program, 0o755))
	for round := range 3 {
		c.Env = append(c.Env, fmt.Sprint("MACHINE=container-", round))
		report(c.Start().Caller, round+1, round+1)
		awaitCentralCopy(t, db, c, "container-0")
		c.Get("/audit?scope=fleet&count=true").Is(200, "total", fmt.Sprint(round+1))
		assert.Contains(t, c.OK("audit", "verify", "--central"), "ok container-0, its own files")
		if c.Stop(); round == 1 {
			require.NoError(t, os.Remove(c.Data("audit.host"))) // as the first release leaves a data folder
		}
	}
}

func TestTheDocumentedGrantWorksInAnySchema(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	db.Exec("CREATE SCHEMA audit; ALTER ROLE postgres SET search_path = audit")
	first := forwarding(t, db, "first").Start()
	report(first.Caller, 1, 1)
	awaitForwarded(t, first)
	db.Exec("CREATE ROLE bare LOGIN; GRANT SELECT, INSERT ON audit_schema, audit_lines, audit_heads TO bare")
	db.Exec(strings.Join(blocks(t, "many-hosts.md", "sql"), ""))

	c := forwarding(t, db, "second", "AUDIT_CENTRAL_URL="+db.URL("forwarder")).Start()
	report(c.Caller, 1, 2)
	awaitCentralCopy(t, db, c, "second")

	bare := forwarding(t, db, "third", "AUDIT_CENTRAL_URL="+db.URL("bare")).Start()
	const cure = "GRANT USAGE ON SCHEMA audit TO bare; ALTER ROLE bare SET search_path = audit"
	bare.AwaitText(t, cure)
	db.Exec(cure)
	report(bare.Caller, 1, 2)
	awaitCentralCopy(t, db, bare, "third")
}

func TestTheCentralCopyFollowsAHandoverAndAnAcknowledgement(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	c := forwarding(t, db, "host", smallFiles).Start()
	report(c.Caller, 1, 2)
	c.OK("backup", "backup.tar.gz")
	report(c.Caller, 3, 4)
	awaitForwarded(t, c)
	c.Stop()
	_, oldKey := saveProof(t, c)
	rig.Run(t, "tar", "-xzf", filepath.Join(c.Dir, "backup.tar.gz"), "-C", c.Data(""))

	c.Env = append(c.Env, "AUDIT_SIGNING_KEY="+strings.TrimSpace(c.OK("audit", "key", "new")), "AUDIT_PREVIOUS_SIGNING_KEY_FILE="+c.Data("audit.key"))
	report(c.Start().Caller, 5, 6)
	awaitForwarded(t, c)
	c.OK("audit", "verify")
	assert.Contains(t, broken(t, c, "--central"), "restored from a backup")
	assert.Contains(t, c.OK("audit", "acknowledge", "--reason", "restored", "--yes"), "Acknowledged 1 break")
	awaitForwarded(t, c)
	c.OK("audit", "verify", "--central")

	report(c.Caller, 7, 40)
	awaitForwarded(t, c)
	rig.Await(t, "the host to forget the break", func() bool { return !strings.Contains(c.OK("audit", "head"), "acknowledged") })
	report(c.Caller, 41, 41)
	awaitForwarded(t, c)
	_, newKey := saveProof(t, c)
	for _, key := range [][]string{nil, oldKey, newKey} {
		assert.Contains(t, c.OK(append([]string{"audit", "verify", "--central"}, key...)...), "acknowledged breaks: 1")
	}
}

func TestRowsThatAForwarderMakesUpAreBreaksAndStopNobody(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	c, reader := forwarding(t, db, "host"), forwarding(t, db, "reader")
	rig.Write(t, c.Data("audit.log"), oldLog)
	awaitCentralCopy(t, db, c.Start(), "host")
	reader.OK("audit", "verify", "--central")

	for _, host := range []string{"ghost", "", "host"} {
		db.Exec(`INSERT INTO audit_lines (host, position, sort_at, file_key, file_repeat, file_offset, line, readable, pulled)
			VALUES ('` + host + `', 3, 'infinity', '', 0, 0, '{"action":"stop"}', true, '{NULL}')`)
	}
	report(c.Caller, 1, 3)
	awaitForwarded(t, c)
	assert.Equal(t, 3, strings.Count(broken(t, reader, "--central"), "BROKEN"))
	c.Get("/audit?scope=fleet&action=backup.create&count=true").Is(200, "total", "3")
}

func TestOnlyAPinnedKeyCanAcknowledgeAReinstall(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	var c *rig.Controller
	for range 2 {
		c = forwarding(t, db, "host").Start()
		report(c.Caller, 1, 3)
		awaitForwarded(t, c)
		c.Stop()
	}
	// With this, the newer key has signed the first head too.
	db.Exec("INSERT INTO audit_heads (host, position, note, verifier) SELECT host, 0, note, verifier FROM audit_heads ORDER BY position DESC LIMIT 1")
	awaitForwarded(t, c.Start())
	c.OK("audit", "acknowledge", "--reason", "reinstalled", "--yes")
	awaitForwarded(t, c)
	c.OK("audit", "verify", "--central")
	reader := forwarding(t, db, "reader")
	broken(t, reader, "--central")
	_, key := saveProof(t, c)
	reader.OK(append([]string{"audit", "verify", "--central"}, key...)...)
}

func TestALongValueIsCutInItsColumnAloneAndARowThatLinksOnIsUnsigned(t *testing.T) {
	t.Parallel()
	db, long := rig.NewPostgres(t), strings.Repeat("r", 1500)
	c := forwarding(t, db, "host").Start()
	c.Post("/audit", event(long)).Is(201)
	awaitCentralCopy(t, db, c, "host")
	var bytes int
	require.NoError(t, db.Connect().QueryRow(t.Context(), `SELECT octet_length(resource) FROM audit_lines`).Scan(&bytes))
	assert.InDelta(t, 990, bytes, 10)
	c.Get("/audit?scope=fleet&resource="+long).Is(200, "entries.#", "1")

	c.Stop()
	first := c.Last().Raw
	body, _, _ := strings.Cut(first, `"seq":`)
	next := body + fmt.Sprintf(`"seq":2,"prev":"%x"}`, sha256.Sum256([]byte(strings.TrimSpace(first))))
	db.Exec(`CREATE TEMP TABLE made AS SELECT * FROM audit_lines;
		UPDATE made SET position = position + 1, seq = 2, line = convert_to('` + next + `', 'UTF8');
		INSERT INTO audit_lines SELECT * FROM made`)
	assert.Contains(t, forwarding(t, db, "reader").OK("audit", "verify", "--central"), "unsigned")
}
