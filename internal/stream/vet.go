package stream

import (
	"context"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
)

// VettedSubject is where the embedded server puts the messages of a producer that may not create tenants.
const VettedSubject = "annal.vetted."

// Vet passes those messages on until ctx ends, unless refusal gives a reason not to. It is still JetStream that acknowledges.
func (b *Streams) Vet(ctx context.Context, refusal func(tenant string) error) error {
	sub, err := b.nc.Subscribe(VettedSubject+"*", func(msg *nats.Msg) {
		tenant := strings.TrimPrefix(msg.Subject, VettedSubject)
		if err := refusal(tenant); err != nil {
			_ = msg.Respond(fmt.Appendf(nil, `{"error":{"code":403,"description":%q},"stream":%q,"seq":0}`, err.Error(), RawName))
		} else {
			b.forward(b.nc, EventsSubject+tenant, msg)
		}
	})
	if err == nil {
		context.AfterFunc(ctx, func() { _ = sub.Unsubscribe() })
	}
	return err
}
