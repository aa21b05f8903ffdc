package observer

import (
	"log/slog"
	"path/filepath"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/redact"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/docker/deeds"
)

func TestOnlyADaemonElsewhereMayHaveAClockThatIsOff(t *testing.T) {
	const remote, local = "tcp://127.0.0.1:1", "unix:///nowhere.sock"
	isTakenForOurs := func(host string, milliseconds int) (isOurs bool) {
		t.Setenv("DOCKER_HOST", host)
		engine, err := docker.NewEngine(new(redact.Scrubber))
		require.NoError(t, err)
		synctest.Test(t, func(t *testing.T) {
			o := New(Options{Engine: engine, Path: filepath.Join(t.TempDir(), "observer.json"), Logger: slog.New(slog.DiscardHandler)})
			o.claim("id", "start", 0, time.Minute)(true)
			told := o.memory.Deeds.Feed(deeds.Event{Identity: deeds.Identity{ID: "id", Service: "web"}, Action: "start", At: time.Now().Add(time.Duration(milliseconds) * time.Millisecond)})
			isOurs = len(told)+len(o.memory.Deeds.Release(time.Now().Add(time.Hour))) == 0
		})
		return isOurs
	}
	for _, sign := range []int{-1, 1} {
		assert.True(t, isTakenForOurs(remote, sign*250))
		assert.False(t, isTakenForOurs(remote, sign*260))
		assert.Equal(t, runtime.GOOS != "linux", isTakenForOurs(local, sign))
	}
}
