package deliver

import (
	"context"
	"errors"
	"time"

	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// readBytes ends a read early, because a sender holds its events for as long as its service takes.
const readBytes = 3 << 20

// A link is the [surroundings] of a real destination.
type link struct {
	*Destinations
	dest       *destination
	ends       *ends
	disconnect func() // nil until it has connected
	revision   uint64 // of the progress
}

// serve delivers to a destination until ctx ends.
func (d *Destinations) serve(ctx context.Context, dest *destination, logs *ends) {
	k := &link{Destinations: d, dest: dest, ends: logs}
	defer k.close()
	l := &loop{surroundings: k, id: dest.ID, maxRead: d.MaxRead, delivered: d.delivered, failures: d.failures, dropped: d.dropped}
	l.run(ctx)
}

func (k *link) close() {
	k.waitsSince(time.Time{})
	if k.disconnect != nil {
		k.disconnect()
	}
}

func (k *link) load(ctx context.Context) (state *progress, err error) {
	state, k.revision, err = k.progressOf(ctx, k.dest)
	return state, err
}

func (k *link) save(ctx context.Context, state *progress) (err error) {
	k.revision, err = k.progress.Swap(ctx, k.dest.ID, state, k.revision)
	return err
}

func (k *link) ring() <-chan struct{} { return k.ends.bell.Next(k.dest.Grant.Tenant) }

func (k *link) end() uint64 { return k.ends.of(k.dest.Grant.Tenant) }

func (k *link) read(ctx context.Context, after uint64, limit int) (reader.Step, error) {
	tenant := k.dest.Grant.Tenant
	if !k.reading.Enter(ctx, tenant, 1) {
		return reader.Step{}, ctx.Err()
	}
	defer k.reading.Leave(tenant, 1)
	search, err := k.dest.search()
	if err != nil {
		return reader.Step{}, err
	}
	v, err := k.Readers.Open(ctx, k.dest.Grant)
	if err != nil {
		return reader.Step{}, err
	}
	v.PageBytes = readBytes
	return v.Follow(ctx, search, after, limit)
}

func (k *link) connect() (sender target.Sender, err error) {
	sender, k.disconnect, err = k.Destinations.connect(k.dest)
	return sender, err
}

func (k *link) waitsSince(since time.Time) {
	k.health.set(k.dest.ID, trouble{tenant: k.dest.Grant.Tenant, since: since})
}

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

func (k *link) report(err error) {
	k.reports.Do(func() {
		k.Monitor.Log.Warn("a destination cannot be served", "tenant", k.dest.Grant.Tenant, "destination", k.dest.ID, "error", err)
	})
}
