package enrich

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/stream"
)

// maxRejects bounds the rejects of one message. The last one holds all the rest.
const maxRejects = 100

// A directReader does for a producer's NATS message what ingest does for a request.
type directReader struct {
	reader  *format.Reader
	decoder *format.Decoder
	stamper *event.Stamper
}

func newDirectReader(idKey []byte) *directReader {
	decoder, _ := format.NewDecoder(format.Options{}) // only options can be wrong
	return &directReader{format.NewReader(nil), decoder, event.NewStamper(idKey)}
}

// A fault is a part of a message that is not an event.
type fault struct {
	cause error
	text  []byte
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
