package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// mishap is what befalls one Engine API call.
type mishap struct {
	name string
	// isDone says that the engine carries the call out first.
	isDone, kills bool
}

var mishaps = []mishap{{"refused", false, false}, {"unanswered", true, false}, {"killed before", false, true}, {"killed after", true, true}}

// sweep is a service that is updated again and again.
type sweep struct {
	*rig.Controller
	t        *testing.T
	project  *rig.Project
	proxy    *rig.DockerProxy
	registry *rig.Registry
	image    string
	// names and volume never change.
	names  []string
	volume string
}

// With SOAK=true, each call meets each mishap. Otherwise a few of the calls that change something do.
func TestAnUpdateEndsWellWhateverFails(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]string{"good": goodImage, "bad": badImage} {
		for _, kills := range []bool{false, true} {
			if os.Getenv("SOAK") != "true" && kills != (settings == goodImage) {
				continue
			}
			t.Run(fmt.Sprint(name, " image, kills ", kills), func(t *testing.T) {
				t.Parallel()
				s := newSweep(t)
				calls := s.update(settings, 0, mishap{})
				var cases [][2]int
				for n, call := range calls {
					for m, what := range mishaps {
						// To a question, it is all one whether it was answered.
						if isChange := !strings.HasPrefix(call, "GET") && !strings.HasPrefix(call, "HEAD"); what.kills == kills && (isChange || !what.isDone && os.Getenv("SOAK") == "true") {
							cases = append(cases, [2]int{n + 1, m})
						}
					}
				}
				if os.Getenv("SOAK") != "true" {
					rand.New(rand.NewPCG(1, uint64(len(name)))).Shuffle(len(cases), func(i, j int) { cases[i], cases[j] = cases[j], cases[i] })
					cases = cases[:1]
				}
				for _, c := range cases {
					if s.update(settings, c[0], mishaps[c[1]]); t.Failed() {
						t.Fatalf("call %d, %s: %s", c[0], calls[c[0]-1], mishaps[c[1]].name)
					}
				}
				t.Logf("%d calls, %d mishaps", len(calls), len(cases))
			})
		}
	}
}

func newSweep(t *testing.T) *sweep {
	s := &sweep{t: t, proxy: rig.NewDockerProxy(t).Up(nil)}
	s.registry, s.image = newImage(t)
	s.registry.Offer(s.image, goodImage)
	s.project = rig.DefineProject(t, "  web: {<<: *small, image: '"+s.image+"', restart: always, secrets: [key]}\n  worker: {<<: *small, volumes_from: [web]}\nsecrets: {key: {environment: SECRET}}\n")
	s.project.Env = append(s.project.Env, "SECRET=kept")
	s.project.Compose("up", "-d")
	s.names, s.volume = rig.Pluck(s.project.All(), "Name"), s.project.All()[0].Get("Mounts.0.Name").Str
	s.Controller = rig.Start(t, "services: [{name: web, actions: all, settle: 400ms}, {name: worker, actions: all, settle: 1ms}]", append(s.project.Env, s.proxy.Env)...)
	s.AwaitText(t, "connected to Docker")
	return s
}

// update has the call with this number, if there is one, meet a mishap. It returns the calls up to that.
func (s *sweep) update(settings string, number int, what mishap) []string {
	var mu sync.Mutex
	var calls []string
	old, next, process := s.project.All()[0].Get("Image").Str, s.registry.Offer(s.image, settings), s.Process
	s.proxy.Inject(func(w http.ResponseWriter, r *http.Request, engine http.Handler) {
		mu.Lock()
		calls = append(calls, r.Method+" "+r.URL.Path)
		isHit := len(calls) == number
		mu.Unlock()
		if !isHit {
			engine.ServeHTTP(w, r)
			return
		}
		if what.isDone {
			engine.ServeHTTP(httptest.NewRecorder(), r)
		}
		if what.kills {
			process.End(syscall.SIGKILL)
		}
		if what.isDone || what.kills {
			panic(http.ErrAbortHandler)
		}
		rig.Answering(http.StatusInternalServerError, "application/json", `{"message":"a mishap"}`)(w, r, nil)
	})
	lines := len(s.Lines())
	_, err := s.Try(s.t.Context(), http.MethodPost, "/services/web/update", confirm)
	if s.proxy.Inject(nil); err != nil {
		require.True(s.t, what.kills, err)
		s.Status()
		s.Start().AwaitText(s.t, "connected to Docker")
		rig.Await(s.t, "the update to end", func() bool { return s.Get("/operations?status=running").Get("data.#").Int() == 0 })
	}
	require.Len(s.t, s.Lines(), lines+1)
	if s.Last().Get("result").Str == "ok" {
		assert.Equal(s.t, goodImage, settings)
		s.requireWhole(next)
	} else {
		assert.True(s.t, number > 0 || settings == badImage, s.Last().Raw)
		assert.NotEqual(s.t, "rollback_failed", s.Last().Get("metadata.error_code").Str, s.Last().Raw)
		s.requireWhole(old)
	}
	mu.Lock()
	defer mu.Unlock()
	return slices.Clone(calls)
}

func (s *sweep) requireWhole(image string) {
	all := s.project.All()
	require.Equal(s.t, s.names, rig.Pluck(all, "Name"), s.Last().Raw)
	rig.Has(s.t, all[0], "Image", image, "State.Status", "running", "HostConfig.RestartPolicy.Name", "always", "Mounts.#.Name", `["`+s.volume+`"]`)
	rig.Has(s.t, all[1], "State.Status", "running", "Mounts.0.Name", s.volume)
	assert.Contains(s.t, all[1].Get("HostConfig.VolumesFrom.0").Str, all[0].Get("Id").Str)
	rig.Has(s.t, s.project.Engine("/images/"+s.image+"/json"), "Id", image)
	assert.Equal(s.t, "kept", s.project.File(s.names[0], "/run/secrets/key"))
	journals, _ := filepath.Glob(s.Data("updates/*"))
	assert.Empty(s.t, journals)
}

func TestAnUpdateOutlivesTheDaemon(t *testing.T) {
	t.Parallel()
	s := newSweep(t)
	old := s.project.All()[0].Get("Image").Str
	s.registry.Offer(s.image, goodImage)
	isDown := make(chan struct{})
	s.proxy.InjectAt("/start$", func(_ http.ResponseWriter, r *http.Request, engine http.Handler) {
		engine.ServeHTTP(httptest.NewRecorder(), r)
		s.proxy.Inject(nil)
		s.proxy.Down()
		close(isDown)
	})
	id := s.Post("/services/web/update", `{"confirm":true,"async":true}`).Is(202).Get("operation_id").Str
	<-isDown
	if s.AwaitOperation(id, `steps.#(name=="go back").name`); os.Getenv("SOAK") == "true" { // for longer than the operation waits
		assert.Contains(t, s.AwaitOperation(id, "completed_at").Get("error").Str, "as soon as Docker is back")
	}
	s.proxy.Up(nil)
	awaitNoJournal(t, s.Controller)
	s.AwaitOperation(id, "completed_at")
	s.requireWhole(old)
	assert.Len(t, s.Lines(), 1)
}
