package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// The engine is the test's own, so that it can be restarted, and no other test's events push ours out.
func TestEveryDeedIsAccountedForOnceThroughKillsAndGaps(t *testing.T) {
	t.Parallel()
	system, daemon := rig.OwnDocker(t)
	p := system.NewProject(t, "  a: {<<: *small, restart: unless-stopped}\n  b: *small\n  c: *small\n")
	proxy := rig.NewDockerProxy(t).To(p.Host()).Up(nil)
	c := observing(t, "services: [a, b, c]", append(p.Env, proxy.Env)...)
	name := func(service string) string { return p.Name + "-" + service + "-1" }
	steps, random := 10, rand.New(rand.NewPCG(1, 1))
	if os.Getenv("SOAK") == "true" {
		steps = 200
	}
	isStopped, theirs, ours := map[string]bool{}, map[string]int{}, 0
	for range steps {
		service, verb := []string{"a", "b"}[random.IntN(2)], []string{"stop", "restart"}[random.IntN(2)]
		if isStopped[service] {
			verb = "start"
		}
		isStopped[service] = verb == "stop"
		switch random.IntN(6) {
		case 0: // killed with the call under way
			process := c.Process
			proxy.InjectAt("POST .*/"+verb+"$", func(_ http.ResponseWriter, r *http.Request, engine http.Handler) {
				process.End(syscall.SIGKILL)
				engine.ServeHTTP(httptest.NewRecorder(), r.WithContext(t.Context()))
				proxy.Inject(nil)
			})
			before := p.Inspect(service, state+"}} {{"+startedAt)
			_, err := c.Try(t.Context(), http.MethodPost, "/services/"+service+"/"+verb, confirm)
			require.Error(t, err)
			rig.Await(t, verb, func() bool {
				now := p.Inspect(service, state+"}} {{"+startedAt)
				return now != before && strings.HasPrefix(now, "exited") == isStopped[service]
			})
			c.Status()
			c.Start()
			ours++
		case 1, 2:
			c.Post("/services/"+service+"/"+verb, confirm).Is(200)
			ours++
		case 3:
			c.Kill()
			p.Docker(verb, name(service))
			c.Start()
			theirs[service+" "+verb]++
		default:
			p.Docker(verb, name(service))
			if theirs[service+" "+verb]++; random.IntN(2) == 0 {
				time.Sleep(time.Duration(random.IntN(1600)) * time.Millisecond) // to any point of its line's way
				c.Kill()
				c.Start()
			}
		}
	}
	p.Docker("pause", name("c"))
	awaitObserved(t, c, "c", "pause")
	c.Stop() // which writes what is still being counted
	seen := map[string]int{}
	for _, line := range c.Lines("container_start", "container_stop", "container_restart", "container_crash", "container_exit", "observer_gap") {
		seen[line.Get("resource").Str+" "+strings.TrimPrefix(line.Get("action").Str, "container_")] += max(int(line.Get("metadata.count").Int()), 1)
	}
	assert.Equal(t, theirs, seen)
	assert.Len(t, c.Lines("start", "stop", "restart"), ours)

	// More events than the daemon keeps.
	p.Docker("unpause", name("c"))
	p.Docker("stop", name("c"))
	for range 256 {
		p.Mark()
	}
	told := len(c.Lines())
	c.Start()
	awaitObserved(t, c, "c", "stop")
	assert.Equal(t, []string{"observer_gap", "container_stop"}, rig.Pluck(c.Lines()[told:told+2], "action"))
	rig.Has(t, c.Lines()[told+1], "resource", "c", "metadata.inferred", "true")

	c.Stop()
	p.Docker("start", name("a"), name("c"))
	c.Env = append(c.Env, "DOCKER_HOST="+p.Host())
	awaitObserved(t, c.Start(), "c", "start")
	told = len(c.Lines("observer_gap"))
	daemon.Restart(syscall.SIGTERM)
	rig.Await(t, "the gap", func() bool { return len(c.Lines("observer_gap")) > told })
	awaitObserved(t, c, "a", "stop start")
	assert.Equal(t, "pause stop start stop", observed(c)["c"])
	assert.Contains(t, c.Entries("resource=c")[0].Get("detail").Str, "as Docker shut down")
}

func TestObservedLinesKeepToTheirShareOfTheLog(t *testing.T) {
	t.Parallel()
	const maxBytes = 80_000
	p := rig.NewProject(t, "  busy: *small\n  quiet: *small")
	c := observing(t, "", append(p.Env, fmt.Sprint("AUDIT_LOG_MAX_BYTES=", maxBytes))...)
	busy := p.Containers("busy")[0]
	for range 8 { // which without the share would be 16 lines of 400 bytes
		p.Docker("pause", busy)
		p.Docker("unpause", busy)
	}
	p.Docker("stop", p.Containers("quiet")[0])
	awaitObserved(t, c, "quiet", "stop")
	c.Stop()
	assert.Greater(t, len(c.History()), maxBytes/40)
	assert.LessOrEqual(t, len(c.History()), maxBytes/20)
}
