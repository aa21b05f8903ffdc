package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"ops-controller/e2e/rig"
)

// blocks returns a page's code blocks in one language.
func blocks(t *testing.T, page, language string) (found []string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(rig.Read(t, filepath.Join(rig.Root, "docs", page)), -1) {
		found = append(found, match[1])
	}
	require.NotEmpty(t, found)
	return found
}

// shell runs a script as a reader of the docs would, beside a controller.
func shell(t *testing.T, c *rig.Controller, script string, env ...string) *exec.Cmd {
	rig.Need(t, "jq", "apt install jq")
	rig.Need(t, "curl", "apt install curl")
	command := exec.Command("bash", "-ec", script)
	command.Dir, command.Env = c.Dir, append([]string{
		"PATH=" + filepath.Dir(c.Program) + ":" + os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0",
		"OPS_CONTROLLER_URL=" + c.URL, "OPS_CONTROLLER_TOKEN=" + rig.AdminToken, "AUDIT_LOG_PATH=" + c.Data("audit.log"),
	}, env...)
	return command
}

func TestTheRecipesWork(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "services: [{name: ollama, actions: all}]", rig.NewProject(t, "  ollama: *small").Env...)
	require.NoError(t, os.Symlink(filepath.Join(rig.Root, "docs"), filepath.Join(c.Dir, "docs")))
	var script string
	var followers []string
	for _, block := range append(blocks(t, "recipes.md", "sh"), blocks(t, "operations.md", "sh")...) {
		if regexp.MustCompile(`tail -[fF]|/stream`).MatchString(block) {
			followers = append(followers, block)
		} else {
			script += block
		}
	}
	output := rig.Output(t, shell(t, c, script))
	assert.Regexp(t, `stop +ollama +cli +ok\n.* start +ollama +cli +ok\n`, output)
	assert.Contains(t, output, "ollama is on that image already")
	assert.Contains(t, output, blocks(t, "operations.md", "text")[0])
	assert.Contains(t, output, `{"action":"build","result":"error"}`+"\n"+`{"action":"component.add","result":"ok"}`)

	for _, block := range followers {
		command := shell(t, c, regexp.MustCompile(`api\(\).*\n`).FindString(script)+block)
		command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		follower, marker := rig.Spawn(t, command), rig.UniqueName()
		rig.Await(t, block, func() bool {
			c.Post("/services/"+marker+"/stop", confirm).Is(400)
			return strings.Contains(follower.Log.String(), marker)
		})
		require.NoError(t, syscall.Kill(-follower.Process.Pid, syscall.SIGTERM))
	}
}

func TestTheChainCanBeCheckedAsTheDocsSay(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, "AUDIT_LOG_MAX_BYTES=2k")
	rig.Write(t, c.Data("audit.log"), oldLog)
	report(c.Start().Caller, 1, 9)
	scripts := blocks(t, "durability.md", "sh")
	assert.Contains(t, rig.Output(t, shell(t, c, scripts[0])), "ok seq 1 to 9")
	c.Stop()
	assert.Equal(t, "intact", rig.Output(t, shell(t, c, scripts[1])))
	log := rig.Read(t, c.Data("audit.log"))
	for resource, want := range map[string]string{`"r8"`: "broken before", `"r9"`: "not the signed one"} {
		rig.Write(t, c.Data("audit.log"), strings.Replace(log, resource, `"r0"`, 1))
		output, err := shell(t, c, scripts[1]).Output()
		assert.Error(t, err)
		assert.Contains(t, string(output), want)
	}
}

func TestTheWoodpeckerStepPostsItsPipelineAndCannotHarmIt(t *testing.T) {
	t.Parallel()
	var pipeline struct {
		Steps []struct {
			Commands []string
			Failure  string
			When     []struct{ Event string }
		}
	}
	require.NoError(t, yaml.Unmarshal([]byte(blocks(t, "operations.md", "yaml")[0]), &pipeline))
	step := pipeline.Steps[0]
	assert.Equal(t, "ignore push", step.Failure+" "+step.When[0].Event)
	answers := map[string]string{"/api/repos/lookup/lab/shop": `{"id":7}`, "/api/repos/7/pipelines/42": failedPipeline(t)}
	woodpecker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "Bearer of-woodpecker", r.Header.Get("Authorization"))
		_, _ = io.WriteString(w, answers[r.URL.Path])
	}))
	defer woodpecker.Close()
	// The step of the first release, which is in people's pipelines.
	const released = `repos() { curl -fsS -H "Authorization: Bearer $${WOODPECKER_TOKEN}" "$${CI_SYSTEM_URL}/api/repos/$1"; }
		repos "$(repos "lookup/$${CI_REPO}" | jq .id)/pipelines/$${CI_PIPELINE_NUMBER}" |
		curl -sS --fail-with-body -H "Authorization: Bearer $${OPS_TOKEN}" --data-binary @- "$${OPS_URL}/webhooks/woodpecker?project=shop"`
	for _, run := range [][3]string{{released, "", "error"}, {step.Commands[1], "", "error"}, {step.Commands[1], "success", "ok"}} {
		c := rig.Start(t, everyRole)
		rig.Output(t, shell(t, c, strings.ReplaceAll(run[0], "$$", "$"), "OPS_URL="+c.URL, "OPS_TOKEN="+rig.Token("backup"), "CI_PIPELINE_STATUS="+run[1],
			"WOODPECKER_TOKEN=of-woodpecker", "CI_SYSTEM_URL="+woodpecker.URL, "CI_REPO=lab/shop", "CI_PIPELINE_NUMBER=42"))
		rig.Has(t, c.Last(), "action", "build", "project", "shop", "result", run[2])
	}
}

func TestTheExampleConfigIsValid(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	c.Configure(blocks(t, "settings.md", "yaml")[0])
	assert.Contains(t, c.OK("config", "check"), "token ci (operator for [ollama])")
}
