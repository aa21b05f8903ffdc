package bench

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

// A service is down from the signal to its old container until the new one has started, by the engine's own events.
func BenchmarkUpdate(b *testing.B) {
	const settings = `"Cmd":["/serve"],"Volumes":{"/data":{}}`
	registry := rig.NewRegistry(b, "")
	image := registry.Addr + "/lab/web:1"
	registry.Offer(image, settings)
	p := rig.NewProject(b, "  web: {image: '"+image+"', restart: unless-stopped}")
	// Both ask the engine for the same stop and start, which are nearly all of that time. Only the gap between the two is their own.
	var stopped, gap atomic.Int64
	p.Env = append(p.Env, rig.NewDockerProxy(b).Up(func(r *http.Request, pass func()) {
		if strings.HasSuffix(r.URL.Path, "/start") {
			gap.Store(time.Now().UnixNano() - stopped.Load())
		}
		if pass(); strings.HasSuffix(r.URL.Path, "/stop") {
			stopped.Store(time.Now().UnixNano())
		}
	}).Env)
	lastGap := func() float64 { return float64(gap.Load()) / 1e6 }
	c := rig.Start(b, "services: [{name: web, actions: all, settle: 1s}]", p.Env...)
	downtime := func(update func()) func() float64 {
		return func() float64 {
			registry.Offer(image, settings)
			p.Docker("pull", image)
			since := time.Now()
			update()
			stamp := func(at time.Time) string { return fmt.Sprintf("%d.%09d", at.Unix(), at.Nanosecond()) }
			filters := url.QueryEscape(`{"event":["kill","start"],"label":["com.docker.compose.project=` + p.Name + `"]}`)
			times := gjson.Get(p.Events("since="+stamp(since)+"&until="+stamp(time.Now())+"&filters="+filters), "..#.timeNano").Array()
			require.Len(b, times, 2)
			return float64(times[1].Int()-times[0].Int()) / 1e6
		}
	}
	times := sideBySide(41,
		downtime(func() { c.Post("/services/web/update", `{"confirm":true}`).Is(200, "action", "updated") }), lastGap,
		downtime(func() { p.Compose("up", "-d") }), lastGap)
	compare("a service is down in an update", "under `compose up -d`", "ms", times[0], times[2], atMost(1))
	compare("of that, between the engine's stop and its start", "under `compose up -d`", "ms", times[1], times[3], atMost(1))
}
