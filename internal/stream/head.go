package stream

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// A SignedHead is the end of a tenant's chain, from the enricher's own state.
// It is what ClickHouse is checked against.
type SignedHead struct {
	*chain.Head
	// Note is the signed checkpoint.
	Note string
	// Position is where in SEALED the head's last record is, or later.
	Position uint64
}

// ErrNoEnricher reports that no enricher answers for a tenant's partition.
var ErrNoEnricher = errors.New("no enricher is answering for this tenant")

func headSubject(partition int) string { return "annal.head." + strconv.Itoa(partition) }

// ServeHeads answers [Streams.Head] for a partition, until stop is called.
func (b *Streams) ServeHeads(partition int, head func(tenant string) (SignedHead, error)) (stop func(), err error) {
	sub, err := b.nc.Subscribe(headSubject(partition), func(msg *nats.Msg) {
		r := varint.NewReader(varint.View(msg.Data))
		if readVersion(r) != nil {
			return
		}
		if signed, err := head(r.String()); err == nil {
			reply := varint.AppendUints(varint.AppendString(signed.AppendBinary([]byte{version}), signed.Note), signed.Position)
			_ = msg.Respond(append(sign(b.key, "head", string(msg.Data)+string(reply)), reply...))
		}
	})
	return func() { _ = sub.Unsubscribe() }, err
}

// Head asks the tenant's enricher for its head. The request has a nonce, so an
// old answer cannot be played back to hide a cut tail.
func (b *Streams) Head(ctx context.Context, tenant string) (SignedHead, error) {
	request := varint.AppendString(varint.AppendString([]byte{version}, tenant), rand.Text())
	var msg *nats.Msg
	err := retry.For(ctx, takeoverLimit, func() (err error) {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		msg, err = b.nc.RequestWithContext(ctx, headSubject(b.Partition(tenant)), request)
		return err
	})
	if err != nil {
		return SignedHead{}, ErrNoEnricher
	}
	if len(msg.Data) < sha256.Size || !hmac.Equal(msg.Data[:sha256.Size], sign(b.key, "head", string(request)+string(msg.Data[sha256.Size:]))) {
		return SignedHead{}, errForged
	}
	r := varint.NewReader(string(msg.Data[sha256.Size:]))
	if err := readVersion(r); err != nil {
		return SignedHead{}, err
	}
	return SignedHead{chain.ReadHead(r), r.String(), r.Uint()}, r.Err()
}

// StoredHead is Head, and returns once the head's records are readable.
func (b *Streams) StoredHead(ctx context.Context, tenant string) (SignedHead, error) {
	head, err := b.Head(ctx, tenant)
	if err != nil {
		return head, err
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	return head, b.AwaitStored(ctx, b.Partition(tenant), head.Position)
}
