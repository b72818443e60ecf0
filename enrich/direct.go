package enrich

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/annal-audit/annal/enrich/internal/scrub"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/stream"
)

// maxRejects bounds the rejects of one message. The last one holds all the rest.
const maxRejects = 100

// A directReader does for a producer's NATS message what ingest does for a request.
type directReader struct {
	reader  *format.Reader
	decoder *format.Decoder
	stamper *event.Stamper
	// A reject is not evidence, so its identities are removed and get no pseudonym.
	scrubber *scrub.Scrubber
}

func newDirectReader(keys keys) *directReader {
	decoder, _ := format.NewDecoder(format.Options{}) // only options can be wrong
	return &directReader{format.NewReader(nil), decoder, event.NewStamper(keys.eventID),
		scrub.New(keys.pseudonym, func(pseudonym.Identity) string { return policy.Mark })}
}

// A fault is a part of a message that is not an event.
type fault struct {
	cause error
	text  []byte
}

func (s *sealer) unpackDirect(ctx context.Context, message *stream.Raw, batch *stream.Batch) error {
	tenant, rules := "", &policy.Policy{}
	var faults []fault
	if err := event.CheckTenantID(message.Tenant); err != nil {
		faults = []fault{{err, message.Payload}}
	} else {
		var events []event.Event
		events, faults = s.direct.read(message, s.events)
		if err := s.add(ctx, &stream.Section{Tenant: message.Tenant}, events); err != nil {
			return err
		}
		rules = s.parts[len(s.parts)-1].policy
		tenant = rules.Tenant
	}
	for i, f := range faults {
		reject := stream.Reject{Tenant: tenant, Position: message.Position, Index: uint64(i), Received: message.Received.UnixNano(),
			Reason: s.direct.scrubber.Text(f.cause.Error(), rules), Payload: policy.Mark}
		// The strict rules keep no free text, and a broken event cannot be told from free text.
		if !rules.Strict && !bytes.Contains(f.text, []byte("lumi.audit")) {
			reject.Payload = s.direct.scrubber.Text(string(f.text), rules)
		}
		batch.Rejects = append(batch.Rejects, reject)
	}
	return nil
}

// read appends the message's good events to events.
func (d *directReader) read(message *stream.Raw, events []event.Event) ([]event.Event, []fault) {
	var faults []fault
	d.reader.Reset(bytes.NewReader(bytes.TrimPrefix(message.Payload, []byte("\uFEFF"))))
	for count := 0; ; count++ {
		item, err := d.reader.Next()
		switch {
		case errors.Is(err, io.EOF) && count == 0 && strings.TrimSpace(string(message.Payload)) == "":
			return events, []fault{{errors.New("the message is empty"), nil}}
		case errors.Is(err, io.EOF):
			return events, faults
		case err != nil:
			return events, append(faults, fault{err, message.Payload})
		}
		var e event.Event
		if item.Err == nil {
			item.Err = d.decoder.Decode(item.JSON, &e)
		}
		switch {
		case item.Err == nil:
			e.TenantID = message.Tenant
			d.stamper.Stamp(&e, item.JSON, message.Received.UnixNano())
			events = append(events, e)
		case len(faults) < maxRejects:
			faults = append(faults, fault{fmt.Errorf("line %d: %w", item.Line, item.Err), bytes.Clone(item.Raw)})
		case len(faults) == maxRejects:
			faults = append(faults, fault{fmt.Errorf("line %d and later: more bad events, one a line", item.Line), bytes.Clone(item.Raw)})
		default:
			faults[maxRejects].text = append(append(faults[maxRejects].text, '\n'), item.Raw...)
		}
	}
}
