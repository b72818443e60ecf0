package stream

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"strconv"
	"strings"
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

func headSubject(partition int) string    { return "annal.head." + strconv.Itoa(partition) }
func changesSubject(partition int) string { return "annal.changes." + strconv.Itoa(partition) }

// serve answers requests on a subject, until stop is called. An answer has a MAC over the request too.
func (b *Streams) serve(subject string, answer func(request *varint.Reader) ([]byte, error)) (stop func(), err error) {
	sub, err := b.nc.Subscribe(subject, func(msg *nats.Msg) {
		r := varint.NewReader(varint.View(msg.Data))
		if readVersion(r, version) != nil {
			return
		}
		if content, err := answer(r); err == nil {
			reply := append([]byte{version}, content...)
			_ = msg.Respond(append(sign(b.key, "head", string(msg.Data)+string(reply)), reply...))
		}
	})
	return func() { _ = sub.Unsubscribe() }, err
}

// ask sends an enricher a request. It has a nonce, so an old answer cannot be played back to hide a cut tail.
func (b *Streams) ask(ctx context.Context, subject string, content []byte) (*varint.Reader, error) {
	request := varint.AppendString(append([]byte{version}, content...), rand.Text())
	var msg *nats.Msg
	err := retry.For(ctx, takeoverLimit, func() (err error) {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		msg, err = b.nc.RequestWithContext(ctx, subject, request)
		return err
	})
	if err != nil {
		return nil, ErrNoEnricher
	}
	if len(msg.Data) < sha256.Size {
		return nil, errForged
	}
	mac, reply := msg.Data[:sha256.Size], string(msg.Data[sha256.Size:])
	if !hmac.Equal(mac, sign(b.key, "head", string(request)+reply)) {
		return nil, errForged
	}
	r := varint.NewReader(reply)
	return r, readVersion(r, version)
}

func (h SignedHead) appendTo(dst []byte) []byte {
	return varint.AppendUints(varint.AppendString(h.AppendBinary(dst), h.Note), h.Position)
}

func readSignedHead(r *varint.Reader) SignedHead {
	return SignedHead{chain.ReadHead(r), strings.Clone(r.String()), r.Uint()}
}

// ServeHeads answers [Streams.Head] for a partition, until stop is called.
func (b *Streams) ServeHeads(partition int, head func(tenant string) (SignedHead, error)) (stop func(), err error) {
	return b.serve(headSubject(partition), func(request *varint.Reader) ([]byte, error) {
		signed, err := head(request.String())
		if err != nil {
			return nil, err
		}
		return signed.appendTo(nil), nil
	})
}

// Head asks the tenant's enricher for its head.
func (b *Streams) Head(ctx context.Context, tenant string) (SignedHead, error) {
	r, err := b.ask(ctx, headSubject(b.Partition(tenant)), varint.AppendString(nil, tenant))
	if err != nil {
		return SignedHead{}, err
	}
	return readSignedHead(r), r.Err()
}

// StoredHead is Head, and returns once the head's records are readable.
func (b *Streams) StoredHead(ctx context.Context, tenant string) (SignedHead, error) {
	head, err := b.Head(ctx, tenant)
	if err != nil {
		return head, err
	}
	if b.isDown(tenant) {
		return head, ErrStalled
	}
	return head, b.awaitHead(ctx, b.Partition(tenant), func(stored progress) bool { return stored.Sealed >= head.Position && !b.isBehind(stored, tenant) })
}

func (b *Streams) awaitHead(ctx context.Context, partition int, reached func(progress) bool) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	return b.await(ctx, partition, reached)
}
