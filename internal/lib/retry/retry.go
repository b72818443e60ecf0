// Package retry holds the two ways in which Annal tries again: a few times for a
// request, and for as long as the process lives for a stage.
package retry

import (
	"context"
	"log/slog"
	"time"

	"github.com/cenkalti/backoff/v4"
)

// For calls try until it succeeds, returns a [backoff.Permanent] error, or limit has passed.
func For(ctx context.Context, limit time.Duration, try func() error) error {
	pace := backoff.NewExponentialBackOff(backoff.WithInitialInterval(10*time.Millisecond),
		backoff.WithMaxInterval(time.Second), backoff.WithMaxElapsedTime(limit))
	return backoff.Retry(try, backoff.WithContext(pace, ctx))
}

// Forever runs a stage until ctx ends. Whenever run returns, it is called again
// after a pause, and must then rebuild its state from what is stored.
func Forever(ctx context.Context, log *slog.Logger, failed func(), run func(context.Context) error) {
	pace := backoff.NewExponentialBackOff(backoff.WithInitialInterval(50*time.Millisecond),
		backoff.WithMaxInterval(3*time.Second), backoff.WithMaxElapsedTime(0))
	var logged time.Time
	for {
		started := time.Now()
		err := run(ctx)
		if ctx.Err() != nil {
			return
		}
		if time.Since(started) > 2*pace.MaxInterval {
			pace.Reset()
		}
		if err != nil {
			failed()
			if time.Since(logged) > 10*time.Second {
				logged = time.Now()
				log.Warn("interrupted; trying again", "error", err)
			}
		}
		if !Sleep(ctx, pace.NextBackOff()) {
			return
		}
	}
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}
