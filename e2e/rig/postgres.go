package rig

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// Postgres is a real server in a scratch folder.
type Postgres struct {
	*Process
	t         testing.TB
	Addr      string
	bin, data string
}

// NewPostgres starts one.
func NewPostgres(t testing.TB) *Postgres {
	t.Helper()
	initdb := "initdb"
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); debian != nil {
		initdb = debian[len(debian)-1]
	}
	p := &Postgres{t: t, Addr: FreeAddr(), bin: filepath.Dir(Need(t, initdb, "apt install postgresql"))}
	// Not t.TempDir, whose parent only this user can enter.
	dir, err := os.MkdirTemp("", "ops-postgres-")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	require.NoError(t, os.Chmod(dir, 0o777))
	p.data = filepath.Join(dir, "data")
	Output(t, p.command("initdb", "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C"))
	p.Start()
	return p
}

func (p *Postgres) command(program string, args ...string) *exec.Cmd {
	command := exec.Command(filepath.Join(p.bin, program), append([]string{"-D", p.data}, args...)...)
	if command.Dir = "/"; os.Geteuid() == 0 { // as which PostgreSQL refuses to run
		const nobody = 65534
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return command
}

// Start starts it again.
func (p *Postgres) Start() {
	p.t.Helper()
	host, port, _ := net.SplitHostPort(p.Addr)
	process := Spawn(p.t, p.command("postgres", "-h", host, "-p", port, "-k", ""))
	p.t.Cleanup(func() { process.End(syscall.SIGQUIT) })
	p.Process = process
	p.AwaitText(p.t, "ready to accept")
}

// Crash stops it without a checkpoint, and in the middle of any transaction.
func (p *Postgres) Crash() { p.End(syscall.SIGQUIT) }

// URL connects as a role.
func (p *Postgres) URL(role string) string {
	return "postgres://" + role + ":database-password@" + p.Addr + "/postgres"
}

// Connect returns the superuser's connection, until the test ends.
func (p *Postgres) Connect() *pgx.Conn {
	p.t.Helper()
	conn, err := pgx.Connect(p.t.Context(), p.URL("postgres"))
	require.NoError(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// Exec runs statements as the superuser.
func (p *Postgres) Exec(statements string) {
	p.t.Helper()
	conn := p.Connect()
	defer conn.Close(p.t.Context())
	_, err := conn.Exec(p.t.Context(), statements)
	require.NoError(p.t, err)
}

// Dump takes a dump, and returns the function that restores it over the running server.
func (p *Postgres) Dump() (restore func()) {
	p.t.Helper()
	file := filepath.Join(p.t.TempDir(), "dump")
	Run(p.t, filepath.Join(p.bin, "pg_dump"), "--format=custom", "--file", file, p.URL("postgres"))
	return func() {
		Run(p.t, filepath.Join(p.bin, "pg_restore"), "--clean", "--single-transaction", "--dbname", p.URL("postgres"), file)
	}
}

// FailOver makes this server a standby. It returns a copy that listens at addr and takes writes, once it is started.
func (p *Postgres) FailOver(addr string) *Postgres {
	p.t.Helper()
	p.End(syscall.SIGINT)
	primary := &Postgres{t: p.t, Addr: addr, bin: p.bin, data: p.data + "-promoted"}
	Run(p.t, "cp", "-a", p.data, primary.data)
	Write(p.t, filepath.Join(p.data, "standby.signal"), "")
	p.Start()
	return primary
}
