package deliver

import (
	"context"
	"errors"
	"net/http"

	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// A link is the [surroundings] of a real destination.
type link struct {
	*Destinations
	dest      *destination
	bell      *stream.Bell
	transport *http.Transport
	revision  uint64 // of the progress
}

// serve delivers to a destination until ctx ends.
func (d *Destinations) serve(ctx context.Context, dest *destination, bell *stream.Bell) {
	k := &link{Destinations: d, dest: dest, bell: bell, transport: target.NewTransport(d.AllowPrivate)}
	defer k.transport.CloseIdleConnections()
	l := &loop{surroundings: k, id: dest.ID, maxRead: d.MaxRead, delivered: d.delivered, failures: d.failures}
	l.run(ctx)
}

func (k *link) load(ctx context.Context) (state *progress, err error) {
	state, k.revision, err = k.progressOf(ctx, k.dest)
	return state, err
}

func (k *link) save(ctx context.Context, state *progress) (err error) {
	k.revision, err = k.progress.Swap(ctx, k.dest.ID, state, k.revision)
	return err
}

func (k *link) ring() <-chan struct{} { return k.bell.Next(k.dest.Grant.Tenant) }

// hasMore asks the enricher, so an idle sender never asks ClickHouse.
func (k *link) hasMore(ctx context.Context, after uint64) bool {
	head, err := k.Streams.Head(ctx, k.dest.Grant.Tenant)
	return err != nil || head.Size > after
}

func (k *link) read(ctx context.Context, after uint64, limit int) (reader.Step, error) {
	select {
	case k.reading <- struct{}{}:
		defer func() { <-k.reading }()
	case <-ctx.Done():
		return reader.Step{}, ctx.Err()
	}
	v, err := k.Readers.Open(ctx, k.dest.Grant)
	if err != nil {
		return reader.Step{}, err
	}
	return v.Follow(ctx, nil, after, limit)
}

func (k *link) connect() (target.Sender, error) { return k.sender(k.dest, k.transport) }

func (k *link) pause(ctx context.Context, reason string) error {
	_, err := k.all.Update(ctx, k.dest.ID, func(dest *destination) error {
		if dest.Revision != k.dest.Revision {
			return errors.New("it has been corrected in the meantime")
		}
		dest.Paused = reason
		return nil
	})
	return err
}
