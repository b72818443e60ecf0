package stream

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// progress says how much of a partition is in ClickHouse.
type progress struct {
	Sealed uint64 `json:"sealed"`
	Raw    uint64 `json:"raw"`
	// Checked is the start of the ClickHouse server in which the sink has found all of that.
	Checked time.Time `json:"checked,omitzero"`
	// Behind lists the shards that may lack some of that.
	Behind []int `json:"behind,omitempty"`
}

// ProgressBucket has positions in the streams, so a backup leaves it out.
const ProgressBucket = "PROGRESS"

// A Claim is a sink's right to store a partition. Any later claim ends it.
type Claim struct {
	bucket   *kv.Bucket[progress]
	key      string
	progress progress
	revision uint64
}

func progressKey(partition int) string { return "sink." + strconv.Itoa(partition) }

// Claim takes a partition from whichever sink had it.
func (b *Streams) Claim(ctx context.Context, partition int) (*Claim, error) {
	key := progressKey(partition)
	stored, revision, err := b.progress.Change(ctx, key, func(*progress, bool) error { return nil })
	if err != nil {
		return nil, err
	}
	return &Claim{b.progress, key, *stored, revision}, nil
}

// Confirm fails unless the claim still holds.
func (c *Claim) Confirm(ctx context.Context) (err error) {
	if c.revision, err = c.bucket.Swap(ctx, c.key, &c.progress, c.revision); errors.Is(err, kv.ErrConflict) {
		return errors.New("another sink has taken the partition")
	}
	return err
}

// Advance notes that a batch is readable, and everything before it, in the
// ClickHouse that has run since started, but for some shards.
func (c *Claim) Advance(ctx context.Context, batch *Batch, started time.Time, behind []int) error {
	if batch.Last < c.progress.Sealed {
		return nil
	}
	c.progress = progress{batch.Last, batch.RawPosition, started, behind}
	return c.Confirm(ctx)
}

func (b *Streams) stored(ctx context.Context, partition int) (progress, error) {
	stored, _, err := b.progress.Get(ctx, progressKey(partition))
	if errors.Is(err, kv.ErrNotFound) {
		return progress{}, nil
	} else if err != nil {
		return progress{}, err
	}
	return *stored, nil
}

// Stored returns the position in SEALED up to which a partition is readable.
func (b *Streams) Stored(ctx context.Context, partition int) (uint64, error) {
	stored, err := b.stored(ctx, partition)
	return stored.Sealed, err
}

// ErrBehind reports that the sink has not caught up in the time allowed.
var ErrBehind = errors.New("the newest records are not yet in ClickHouse")

func (b *Streams) await(ctx context.Context, partition int, reached func(progress) bool) error {
	for pause := time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		stored, err := b.stored(ctx, partition)
		if err == nil && reached(stored) {
			return nil
		}
		if !retry.Sleep(ctx, pause) {
			return ErrBehind
		}
	}
}

// SameStart reports whether two readings of ClickHouse's uptime are of one run.
func SameStart(a, b time.Time) bool { return a.Sub(b).Abs() <= time.Second }

// RefilledSince reports whether the sink has looked for lost records in the ClickHouse
// that has run since started. Until it has, a record's absence proves nothing.
func (b *Streams) RefilledSince(ctx context.Context, partition int, started time.Time) (bool, error) {
	stored, err := b.stored(ctx, partition)
	return stored.Sealed == 0 || SameStart(stored.Checked, started), err
}

// Drain waits until everything that has been acknowledged so far is readable.
func (b *Streams) Drain(ctx context.Context) error {
	for partition := range b.Partitions {
		// RAW comes first: a message leaves it only once it is in SEALED.
		last, err := b.last(ctx, RawName, rawSubjects(partition))
		if last != nil {
			err = b.await(ctx, partition, func(stored progress) bool { return stored.Raw >= last.Sequence })
		}
		if err != nil {
			return err
		}
		last, err = b.last(ctx, SealedName, sealedSubject(partition))
		if last != nil && isLastPart(last.Header) {
			err = b.await(ctx, partition, func(stored progress) bool { return stored.Sealed >= last.Sequence && len(stored.Behind) == 0 })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func isLastPart(header nats.Header) bool {
	var part, parts int
	_, _ = fmt.Sscanf(header.Get(partHeader), "%d/%d", &part, &parts)
	return part == parts
}

const storedSubject = "annal.stored"

// AnnounceStored tells followers which tenants have new records. It is best
// effort, so they also look now and then.
func (b *Streams) AnnounceStored(runs []Run) {
	data := []byte{version}
	for i, run := range runs {
		if data = varint.AppendUints(varint.AppendString(data, run.Tenant), run.Last); len(data) > maxMessage/2 || i == len(runs)-1 {
			_, data = b.nc.Publish(storedSubject, data), []byte{version}
		}
	}
}

// OnStored calls notify for each announcement until ctx ends. notify must not block.
func (b *Streams) OnStored(ctx context.Context, notify func(tenant string, sequence uint64)) error {
	sub, err := b.nc.Subscribe(storedSubject, func(msg *nats.Msg) {
		r := varint.NewReader(varint.View(msg.Data))
		for ok := readVersion(r, version) == nil; ok && r.More(); {
			notify(r.String(), r.Uint())
		}
	})
	if err == nil {
		context.AfterFunc(ctx, func() { _ = sub.Unsubscribe() })
	}
	return err
}

// Stored is the position in SEALED up to which the partition is readable.
func (c *Claim) Stored() uint64 { return c.progress.Sealed }

// Behind lists the shards that may lack some of that.
func (c *Claim) Behind() []int { return c.progress.Behind }
