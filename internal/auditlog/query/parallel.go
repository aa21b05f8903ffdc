package query

import (
	"cmp"
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"ops-controller/internal/auditlog/logfiles"
)

// spareCores is shared by all searches, so what they take beside their own memory has one bound.
var spareCores = make(chan struct{}, min(runtime.GOMAXPROCS(0), 8)-1)

// inParallel does each job, on as many cores as are spare.
func inParallel(jobs int, do func(job int)) {
	var next atomic.Int64
	work := func() {
		for job := int(next.Add(1)) - 1; job < jobs; job = int(next.Add(1)) - 1 {
			do(job)
		}
	}
	var helpers sync.WaitGroup
	for range min(jobs-1, cap(spareCores)) {
		select {
		case spareCores <- struct{}{}:
			helpers.Go(func() {
				work()
				<-spareCores
			})
		default:
		}
	}
	work()
	helpers.Wait()
}

// readAside is a read that takes no room from the budget, and so gives up at a long line. It reports whether it has reached the end.
func (s *sieve) readAside(ctx context.Context, segment *logfiles.Segment, start, end int64, visit func([]byte, verdict) bool) (isWhole bool) {
	own := *segment
	isWhole = true
	own.MayGrow = func() bool {
		isWhole = false
		return false
	}
	err := own.Forward(start, end, func(block logfiles.Block) bool {
		runtime.Gosched() // appends come first
		isWhole = ctx.Err() == nil && s.each(block, func(_ int64, line []byte, v verdict) bool { return visit(line, v) })
		return isWhole
	})
	return isWhole && err == nil
}

// hasNothing reports whether these lines are sure to have neither a match nor an unreadable one.
func (s *sieve) hasNothing(ctx context.Context, segment *logfiles.Segment, start, end int64) bool {
	return s.readAside(ctx, segment, start, end, func([]byte, verdict) bool { return false })
}

// stretchBytes is how much of a plain file one core reads at a time.
const stretchBytes = 1 << 20

// passOver goes back from the line that begins at end, on all spare cores, for as long as there is nothing to see. It returns how far it got.
func (s *sieve) passOver(ctx context.Context, segment *logfiles.Segment, end int64) (reached int64, err error) {
	if cap(spareCores) == 0 {
		return end, nil
	}
	var mu sync.Mutex
	inParallel(int((end+stretchBytes-1)/stretchBytes), func(i int) {
		roughEnd := end - int64(i)*stretchBytes
		mu.Lock()
		isMoot := roughEnd <= reached || err != nil
		mu.Unlock()
		if isMoot {
			return
		}
		from, startErr := segment.LineStart(roughEnd - stretchBytes)
		to, endErr := segment.LineStart(roughEnd)
		// One that ends in a long line is left to the stretch that begins in it.
		isNeeded := to >= 0 && (from < 0 || !s.fork().hasNothing(ctx, segment, from, to))
		mu.Lock()
		defer mu.Unlock()
		if err = cmp.Or(err, startErr, endErr); isNeeded {
			reached = max(reached, to)
		}
	})
	return reached, err
}
