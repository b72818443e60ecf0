package ingest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
)

const (
	maxErrors  = 10_000
	memoryStep = 256 << 10
)

// A reading is one request's body on its way to being sections.
type reading struct {
	submit.Batch
	reader *format.Reader

	ids      []byte // as the elements of a JSON array
	accepted int
	refusal  submit.Refusal
	warnings format.Warnings
	parsing  int64 // how many of its tenant's turns for that it has

	bytes, sinceItem, reserved int64
}

func newReading() *reading { return &reading{reader: format.NewReader(nil)} }

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// meter counts the text that is read. As the request grows, it waits for memory, and for a turn to parse the text.
func (in *reading) meter(s *server, r *api.Request, text io.Reader) io.Reader {
	return readerFunc(func(p []byte) (int, error) {
		in.stopParsing(s, r.Tenant.ID) // a slow client must not keep the turn
		n, err := text.Read(p)
		in.bytes += int64(n)
		in.sinceItem += int64(n)
		switch {
		case in.bytes > submit.MaxRequest:
			return 0, submit.RequestTooLarge()
		case in.bytes <= api.Unmetered/4:
			return n, err
		}
		held := int64(in.Size()+cap(in.ids)) + min(in.bytes, 2<<20) + 2*min(in.sinceItem, 2<<20)
		if need := held - api.Unmetered - in.reserved; need > 0 {
			if err := r.Reserve(need + memoryStep); err != nil {
				return 0, err
			}
			in.reserved += need + memoryStep
		}
		turns := int64(1)
		if s.backlogged(r.Tenant.ID) {
			turns = min(2, int64(runtime.GOMAXPROCS(0))) // the other processors are better spent on its backlog
		}
		if !s.parsing.Enter(r.Context(), r.Tenant.ID, turns) {
			return 0, r.Context().Err()
		}
		in.parsing = turns
		return n, err
	})
}

func (in *reading) stopParsing(s *server, tenant string) {
	if in.parsing > 0 {
		s.parsing.Leave(tenant, in.parsing)
		in.parsing = 0
	}
}

func (in *reading) read(s *server, r *api.Request, partial bool) error {
	*in = reading{Batch: in.Batch, reader: in.reader, ids: in.ids[:0]}
	in.Begin(s.gateway, r)
	defer in.stopParsing(s, r.Tenant.ID)
	if err := submit.CheckHeader(r); err != nil {
		return err
	}
	o, err := options(r)
	if err != nil {
		return err
	}
	decoder, err := format.NewDecoder(o)
	if err != nil {
		return api.BadRequest(err)
	}
	key, err := submit.Key(r)
	if err != nil {
		return err
	}
	body, err := content(r)
	if err != nil {
		return api.BadRequest(err)
	}
	text, err := submit.Open(r, body)
	if err != nil {
		return api.BadRequest(err)
	}
	defer text.Close()
	source, err := format.NewSource(in.meter(s, r, text), in.reader, o)
	if err != nil {
		return api.BadRequest(err)
	}

	if name := format.FormatOf(source, o.Format); name != o.Format {
		o.Format = name
		decoder, _ = format.NewDecoder(o) // the other options have passed above
	}
	for _, warning := range format.Unmapped(source) {
		in.warnings.Add(0, warning)
	}
	return in.readItems(source, decoder, key, partial)
}

func (in *reading) readItems(source format.Source, decoder *format.Decoder, key submit.RequestKey, partial bool) error {
	var e event.Event
	var index, salvaged int
	warn := func(detail string) { in.warnings.Add(index, detail) }
	for ; ; index++ {
		item, err := source.Next()
		switch {
		case errors.Is(err, io.EOF) && in.bytes == 0:
			return api.Errorf(http.StatusBadRequest, "the body is empty; send an event, an array of them or JSON lines")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return api.BadRequest(fmt.Errorf("reading the body: %w", err))
		case item.Err == nil:
			item.Err = decoder.Decode(item.JSON, &e)
		}
		// A sender that asks for partial reads the reply, and can do something about it.
		if item.Err != nil && item.Unrepeatable != "" && !partial && salvaged < maxErrors {
			decoder.Salvage(item, item.Err, &e)
			item.Note, item.Err, salvaged = "an event was stored as far as it could be read: "+item.Err.Error(), nil, salvaged+1
		}
		if in.sinceItem = 0; item.Err == nil {
			decoder.Unmapped(&e, warn)
			key.Apply(&e, index)
			item.Err = in.Add(&e, item.JSON)
		}
		if item.Err == nil {
			if item.Note != "" {
				warn(item.Note)
			}
			in.ids, in.accepted = append(append(append(in.ids, ',', '"'), e.ID...), '"'), in.accepted+1
			continue
		}
		if in.refusal.Add(index, item.Err); len(in.refusal.Errors) > maxErrors {
			return in.refusal.Problem()
		}
	}
}

func options(r *api.Request) (o format.Options, err error) {
	o = format.Options{Format: r.Query.Get("format"), DateOrder: r.Query.Get("date_order")}
	contentType := r.Header.Get("Content-Type")
	o.Table = strings.HasPrefix(contentType, "text/csv") || strings.HasPrefix(contentType, "text/tab-separated-values")
	o.Zone, err = api.Zone(r.Query)
	return o, err
}

// content is the request's body. A CloudEvent in binary mode is given its JSON form.
func content(r *api.Request) (io.Reader, error) {
	if r.Header.Get("Ce-Specversion") == "" || strings.HasPrefix(r.Header.Get("Content-Type"), "application/cloudevents") {
		return submit.Content(r), nil
	}
	body := r.Content()
	if r.Header.Get("Content-Encoding") != "" {
		text, err := submit.Open(r, io.LimitReader(body, submit.MaxRequest))
		if err != nil {
			return nil, err
		}
		defer text.Close()
		body = text
	}
	data, err := r.ReadAll(body, event.MaxSize)
	if len(data) > event.MaxSize {
		return nil, submit.TooLarge(format.ErrTooLarge)
	}
	return bytes.NewReader(format.Structured(r.Header, data)), err
}

// reply writes the answer by hand, because it has an id for every event.
func (in *reading) reply(r *api.Request, status int, more string) error {
	body := strconv.AppendInt(append(make([]byte, 0, len(in.ids)+64), `{"accepted":`...), int64(in.accepted), 10)
	body = append(append(append(body, `,"ids":[`...), in.ids[min(1, len(in.ids)):]...), ']')
	if len(in.refusal.Errors) > 0 {
		listed, _ := json.Marshal(in.refusal.Errors) // these have only strings and numbers
		body = append(append(body, `,"errors":`...), listed...)
	}
	if len(in.warnings) > 0 {
		listed, _ := json.Marshal(in.warnings)
		body = append(append(body, `,"warnings":`...), listed...)
	}
	return r.Send(status, "application/json", append(append(body, more...), "}\n"...))
}
