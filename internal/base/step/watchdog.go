package step

import (
	"context"
	"fmt"
	"time"
)

// WithSilenceLimit returns a context that ends once heard has not been called for limit.
// A download may take hours, so only its silence can tell that it hangs.
func WithSilenceLimit(ctx context.Context, limit time.Duration) (_ context.Context, heard, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	timer := time.AfterFunc(limit, func() { cancel(fmt.Errorf("no progress was reported for %s", limit)) })
	return ctx, func() { timer.Reset(limit) }, func() {
		timer.Stop()
		cancel(nil)
	}
}
