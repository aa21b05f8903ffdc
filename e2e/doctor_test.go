package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

// patient is a set-up that is examined, and then cured just as doctor prints it.
type patient struct {
	*rig.Controller
	t        *testing.T
	database *rig.Postgres
}

func (p patient) finding(check string) gjson.Result {
	result := p.CLI("doctor", "--json")
	answer := gjson.Parse(result.Out)
	assert.Equal(p.t, answer.Get("ok").Bool(), result.Status == 0, result.Err)
	return answer.Get(`findings.#(check=="` + check + `")#|#(status!="ok")`)
}

func (p patient) cure(check, status, text string) {
	p.t.Helper()
	finding := p.finding(check)
	require.Equal(p.t, status, finding.Get("status").Str, check)
	assert.Regexp(p.t, text, finding.Get("detail").Str)
	require.NotEmpty(p.t, finding.Get("cure").Array(), finding.Raw)
	for _, line := range finding.Get("cure").Array() {
		p.apply(line.Str)
	}
	rig.Await(p.t, check+" to pass after "+finding.Get("cure").Raw, func() bool { return !p.finding(check).Exists() })
}

func (p patient) apply(line string) {
	switch config, _ := os.ReadFile(p.ConfigPath()); {
	case regexp.MustCompile(`^[A-Z_]+=\S*$`).MatchString(line):
		p.Env = append(p.Env, line)
	case strings.HasPrefix(line, "services:"):
		p.Configure(regexp.MustCompile(`^services:.*`).ReplaceAllString(string(config), line))
	case strings.HasPrefix(line, "quota:"):
		p.Configure(strings.ReplaceAll(string(config), "}\n", ", "+line+"}\n"))
	case strings.HasPrefix(line, "group_add:"):
		gid, _ := strconv.ParseUint(regexp.MustCompile(`\d+`).FindString(line), 10, 32)
		p.User.Groups = append(p.User.Groups, uint32(gid))
	case strings.HasPrefix(line, "GRANT"), strings.HasPrefix(line, "CREATE"):
		p.database.Exec(line)
	case strings.HasSuffix(line, "ollama serve"):
		rig.StartOllama(p.t, strings.TrimPrefix(strings.Fields(line)[0], "OLLAMA_HOST="))
	default:
		command := shell(p.t, p.Controller, line)
		command.Stdin = strings.NewReader("y\n")
		rig.Output(p.t, command)
	}
}

func TestDoctorCuresTheFilesOfAnotherUser(t *testing.T) {
	t.Parallel()
	rig.NeedRoot(t)
	p := patient{Controller: rig.NewController(t, "OPS_CONTROLLER_TOKEN="), t: t}
	p.User = &syscall.Credential{Uid: 4242, Gid: 4242}
	p.Configure(mcpConfig)
	p.cure("data folder", "fail", "belongs to uid 0 with mode 755, and the controller runs as uid 4242")

	rig.Write(t, p.Data("audit.log"), oldLog)
	refusal := p.CLI()
	assert.Equal(t, 1, refusal.Status)
	assert.Contains(t, refusal.Err, p.finding("data folder").Get("detail").Str+": chown -R 4242:4242 "+filepath.Clean(p.Data("")))
	p.cure("data folder", "fail", "audit.log belongs to uid 0")
	p.Env = append(p.Env, "AUDIT_ARCHIVE_DIR=archive", "OPS_CONTROLLER_TOKEN="+rig.AdminToken)
	p.cure("data folder", "fail", "belongs to uid 0")

	list := rig.Write(t, filepath.Join(p.Dir, "data", "mcp", "servers.txt"), "duckduckgo,time # not github\n")
	require.NoError(t, errors.Join(os.Chown(list, 1000, 1000), os.Chmod(filepath.Dir(list), 0o777)))
	assert.Contains(t, p.Start().Post("/mcp/add", addFetch).Is(500).Get("detail").Str, "belongs to uid 1000")
	p.cure("MCP list", "fail", "belongs to uid 1000")
	p.Post("/mcp/add", addFetch).Is(200, "detail", "")
	assert.Equal(t, "duckduckgo,time,fetch\n1000", rig.Read(t, list)+rig.Run(t, "stat", "-c", "%u", list))

	p.User = nil
	p.OK("backup", "backup.tar.gz")
	assert.Regexp(t, `4242/4242 .* audit.log\n`, rig.Run(t, "tar", "--numeric-owner", "-tvzf", p.Dir+"/backup.tar.gz")+"\n")

	p.User = &syscall.Credential{Uid: 4343, Gid: 4242}
	stranger := p.CLI("audit", "verify")
	assert.Equal(t, 2, stranger.Status)
	assert.Contains(t, stranger.Err, "--key")
	assert.Contains(t, p.OK("audit", "verify", "--url", p.URL), "ok seq 1 to 2")
}

func TestDoctorCuresTheWayToDocker(t *testing.T) {
	t.Parallel()
	rig.NeedRoot(t)
	project, proxy := rig.NewProject(t, "  ollama: *small\n  db: *small\n"), rig.NewDockerProxy(t).Up(nil)
	p := patient{Controller: rig.NewController(t, "COMPOSE_PROJECT="+project.Name+"x"), t: t}
	p.Configure("services: [olama, {name: db, actions: [restart]}, absent]")
	socket := strings.TrimPrefix(proxy.Env, "DOCKER_HOST=unix://")
	require.NoError(t, os.Symlink(socket, filepath.Join(p.Dir, "docker.sock")))
	p.Env = append(p.Env, "XDG_RUNTIME_DIR="+p.Dir)
	p.cure("socket", "fail", "is not there, but there is another")
	assert.Contains(t, p.Start().CLI("service", "list").Err, "Did you mean "+project.Name+"?")
	assert.Contains(t, p.CLI("service", "restart", "db").Err, "Did you mean "+project.Name+"?")
	p.AwaitText(t, "COMPOSE_PROJECT="+project.Name)
	p.Stop()
	p.cure("project", "fail", "Did you mean "+project.Name)
	p.cure("services", "fail", `absent, olama \(did you mean ollama`)
	assert.Equal(t, "services: [{name: db, actions: [restart]}]", rig.Read(t, p.ConfigPath()))
	p.Env = append(p.Env, "ALLOWED_SERVICES=ollama,dbb")
	p.cure("services", "fail", "dbb")

	before := rig.Run(t, "find", p.Dir, "-printf", "%p %s %T@\n")
	assert.Regexp(t, `(?s)ok +rules +set by the controller's variable ALLOWED_SERVICES.*ok +project +`+project.Name+` has db, ollama`, p.OK("doctor"))
	assert.Equal(t, before, rig.Run(t, "find", p.Dir, "-printf", "%p %s %T@\n"), "it changes nothing")

	require.NoError(t, errors.Join(os.Chown(socket, 0, 4343), os.Chmod(socket, 0o660)))
	p.User, p.Env = &syscall.Credential{Uid: 4242, Gid: 4242}, append(p.Env, "OPS_IN_IMAGE=1", "AUDIT_LOG_PATH="+p.Data("audit.log"), "OPS_CONFIG="+p.ConfigPath())
	p.cure("socket", "fail", "belongs to the group 4343")
}

func TestDoctorCuresWhatThreatensTheHistory(t *testing.T) {
	t.Parallel()
	p := patient{Controller: rig.NewController(t, "AUDIT_LOG_MAX_BYTES=2k"), t: t}
	p.cure("rules", "warn", "nothing is allowed")
	p.Configure("models: [tiny]\n" + mcpConfig + everyRole)
	p.cure("tokens", "warn", "ci, narrow, backup")
	p.cure("Ollama", "fail", "cannot reach Ollama")
	report(p.Start().Caller, 1, 30)
	p.cure("MCP list", "warn", "is not there")
	assert.Contains(t, p.Last().Get("detail").Str, "began a new list")
	p.Stop()
	p.cure("history", "warn", "only \\S+ old")
	require.NoError(t, os.Rename(p.Data("audit.key"), p.Data("key.away")))
	assert.Contains(t, p.finding("chain").Get("detail").Str, "the key that signed the log is not here")
	require.NoError(t, os.Rename(p.Data("key.away"), p.Data("audit.key")))
	p.Env = append(p.Env, "AUDIT_SIGNING_KEY_FILE="+p.Data("audit.key"))
	p.cure("signing key", "warn", "beside the log")
	rig.Write(t, p.Data("audit.key"), p.OK("audit", "key", "new"))
	p.cure("signing key", "warn", "no longer read")
	p.Env = append(p.Env, "OPS_LOG_FILE="+p.ConfigPath()+"/log")
	assert.Contains(t, p.finding("data folder").Get("detail").Str, "is a file, so")
	p.Env = append(p.Env, "OPS_LOG_FILE="+p.Dir)
	p.cure("data folder", "fail", "is a folder")
	p.Env = append(p.Env, "AUDIT_LOG_MAX_BYTES=1000TB")
	p.cure("free space", "fail", "will outgrow")
	p.Env = append(p.Env, "OPS_ALERT_URL=http://ntfy.invalid/topic")
	p.cure("settings", "warn", "raw JSON")
	p.Env = append(p.Env, "OPS_ALERT_URL=")

	rig.Write(t, p.Data("audit.log.1"), strings.Replace(rig.Read(t, p.Data("audit.log.1")), `"ok"`, `"no"`, 1))
	p.Start()
	p.cure("chain", "fail", "open breaks")

	p.Env = append(p.Env, "ALLOWED_SERVICES=")
	assert.Contains(t, p.finding("rules").Get("detail").Str, "its rules are set by the controller's variable ALLOWED_SERVICES")
	assert.Contains(t, p.CLI("config", "check").Err, "has other rules, which are set by the controller's variable ALLOWED_SERVICES")
	p.Env = append(p.Env, "OPS_CONTROLLER_TOKEN=that-of-another-host")
	assert.Contains(t, p.CLI("doctor").Out, "does not know this shell's token")
	p.Env = append(p.Env, "DOCKER_HOST=tcp://"+rig.FreeAddr())
	rig.Has(t, p.finding("engine"), "status", "fail")
	p.Env = append(p.Env, "OPS_RATELIMIT=5")
	assert.Contains(t, p.finding("settings").Get("detail").Str, "did you mean OPS_RATE_LIMIT?")
	p.Env = append(p.Env, "OPS_RATE_LIMIT=many")
	rig.Has(t, p.finding("settings"), "status", "fail")
}

func TestDoctorCuresTheCentralDatabasesRights(t *testing.T) {
	t.Parallel()
	database := rig.NewPostgres(t)
	database.Exec("CREATE ROLE first LOGIN; CREATE ROLE second LOGIN")
	p := patient{Controller: rig.NewController(t, "AUDIT_CENTRAL_URL="+database.URL("first")+"_absent"), t: t, database: database}
	p.cure("central history", "fail", "does not exist")
	p.Env = append(p.Env, "AUDIT_CENTRAL_URL="+database.URL("first"))
	p.cure("central history", "fail", "may not create them")
	p.Start().Get("/audit?scope=fleet").Is(200)
	p.Env = append(p.Env, "AUDIT_CENTRAL_URL="+database.URL("second"))
	p.cure("central history", "fail", "may not read and add")
	database.Crash()
	assert.NotContains(t, p.finding("central history").Raw, "database-password")
	rig.Has(t, p.finding("central history"), "status", "fail")
}
