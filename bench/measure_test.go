// Package bench measures the controller beside its peers, in one run. Each benchmark runs once and repeats inside,
// taking turns between the contenders, so that a noisy moment hits them alike.
package bench

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

var misses atomic.Int32

func TestMain(m *testing.M) {
	code := rig.Main(m)
	if misses.Load() > 0 {
		fmt.Println("FAIL: targets missed:", misses.Load())
		code = 1
	}
	os.Exit(code)
}

// sideBySide returns each contender's median over some rounds.
func sideBySide(rounds int, contenders ...func() float64) []float64 {
	samples := make([][]float64, len(contenders))
	for range rounds {
		for i, measure := range contenders {
			samples[i] = append(samples[i], measure())
		}
	}
	medians := make([]float64, len(contenders))
	for i := range samples {
		medians[i] = quantile(samples[i], 0.5)
	}
	return medians
}

func quantile(samples []float64, share float64) float64 {
	return slices.Sorted(slices.Values(samples))[int(share*float64(len(samples)))]
}

// millis measures the time that work takes.
func millis(work func()) func() float64 {
	return func() float64 {
		started := time.Now()
		work()
		return time.Since(started).Seconds() * 1000
	}
}

// rate measures how often workers do work in a second.
func rate(b *testing.B, workers int, work func() error) func() float64 {
	return func() float64 {
		var done atomic.Int64
		var running sync.WaitGroup
		started := time.Now()
		for range workers {
			running.Go(func() {
				for time.Since(started) < time.Second {
					if err := work(); err != nil {
						b.Error(err)
						return
					}
					done.Add(1)
				}
			})
		}
		running.Wait()
		return float64(done.Load()) / time.Since(started).Seconds()
	}
}

// command measures a program's time. Its output is read, since grep stops at the first match if that is /dev/null.
func command(b *testing.B, build func() *exec.Cmd) func() float64 {
	return millis(func() {
		run := build()
		run.Stdout = io.Discard
		require.NoError(b, run.Run(), run.Args)
	})
}

func program(b *testing.B, name string, args ...string) func() float64 {
	path := rig.Need(b, name, "apt install "+name)
	return command(b, func() *exec.Cmd { return exec.Command(path, args...) })
}

// wrk measures requests a second over some connections. A body makes it POST.
func wrk(b *testing.B, connections int, url, body string) func() float64 {
	args := []string{"-t1", "-c" + strconv.Itoa(connections), "-d2s", "-H", "Authorization: Bearer " + rig.AdminToken, url}
	if body != "" {
		args = append(args, "-s", rig.Write(b, b.TempDir()+"/post.lua", `wrk.method = "POST" wrk.body = [[`+body+`]]`))
	}
	return func() float64 {
		output := rig.Run(b, rig.Need(b, "wrk", "apt install wrk"), args...)
		require.NotRegexp(b, "Non-2xx|Socket errors", output)
		return number(b, output, `Requests/sec: +([\d.]+)`)
	}
}

func number(b *testing.B, text, pattern string) float64 {
	found := regexp.MustCompile(pattern).FindStringSubmatch(text)
	require.NotNil(b, found, text)
	value, err := strconv.ParseFloat(found[1], 64)
	require.NoError(b, err)
	return value
}

// megabytes returns a process's VmRSS, or its peak, VmHWM.
func megabytes(b *testing.B, c *rig.Controller, field string) float64 {
	return number(b, rig.Read(b, fmt.Sprintf("/proc/%d/status", c.Process.Process.Pid)), field+`:\s+(\d+) kB`) * 1024 / 1e6
}

// target judges a ratio or a figure. A miss is printed, and fails the run once all have been measured.
type target struct {
	words string
	isMet func(float64) bool
}

func atLeast(bound float64) target {
	return target{fmt.Sprintf("at least %g", bound), func(value float64) bool { return value >= bound }}
}

func atMost(bound float64) target {
	return target{fmt.Sprintf("at most %g", bound), func(value float64) bool { return value <= bound }}
}

// faster is for a ratio of times.
func faster(times float64) target {
	return target{fmt.Sprintf("%g times as fast", times), func(ratio float64) bool { return ratio <= 1/times }}
}

// noTarget is for a figure that only explains another.
var noTarget target

func (t target) verdict(value float64) string {
	if t.isMet == nil {
		return ""
	}
	if t.isMet(value) {
		return t.words + ": met"
	}
	misses.Add(1)
	return t.words + ": MISSED"
}

func figure(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}

// compare prints ours, theirs and the ratio of the two.
func compare(work, beside, unit string, ours, theirs float64, t target) {
	fmt.Printf("| %s | %s %s | %s | %s %s | %s | %s |\n", work, figure(ours), unit, beside, figure(theirs), unit, figure(ours/theirs), t.verdict(ours/theirs))
}

// state prints a figure that stands alone.
func state(work, unit string, value float64, t target) {
	fmt.Printf("| %s | %s %s | | | | %s |\n", work, figure(value), unit, t.verdict(value))
}
