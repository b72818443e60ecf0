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
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/stream"
)

const (
	maxRequest = 32 << 20
	maxErrors  = 10_000
	memoryStep = 256 << 10
)

// A reading is one request's body on its way to being sections.
type reading struct {
	submit.Batch
	reader *format.Reader

	ids      []byte // as the elements of a JSON array
	accepted int
	errors   []api.ItemError
	tooLarge bool
	parsing  int64 // how many of its tenant's turns for that it has

	bytes, sinceItem, reserved int64
}

func newReading() *reading { return &reading{reader: format.NewReader(nil)} }

var errRequestTooLarge = fmt.Errorf("the request is larger than %d MiB after decompression; send fewer events at a time", maxRequest>>20)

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
		case in.bytes > maxRequest:
			return 0, submit.TooLarge(errRequestTooLarge)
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

func (in *reading) read(s *server, r *api.Request) error {
	*in = reading{Batch: in.Batch, reader: in.reader, ids: in.ids[:0]}
	in.Begin(s.gateway, r)
	defer in.stopParsing(s, r.Tenant.ID)
	switch coding := strings.ToLower(r.Header.Get("Content-Encoding")); coding {
	case "", "identity", "gzip", "x-gzip", "zstd":
	default:
		return api.Errorf(http.StatusUnsupportedMediaType, "the Content-Encoding %s is not gzip or zstd", rawjson.Excerpt(coding))
	}
	if r.ContentLength > maxRequest {
		return submit.TooLarge(errRequestTooLarge)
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
	text, err := open(r, body)
	if err != nil {
		return api.BadRequest(err)
	}
	defer text.Close()
	source, err := format.NewSource(in.meter(s, r, text), in.reader, o)
	if err != nil {
		return api.BadRequest(err)
	}

	var e event.Event
	for index := 0; ; index++ {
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
		if in.sinceItem = 0; item.Err == nil {
			key.Apply(&e, index)
			item.Err = in.Add(&e, item.JSON)
		}
		if item.Err == nil {
			in.ids, in.accepted = append(append(append(in.ids, ',', '"'), e.ID...), '"'), in.accepted+1
			continue
		}
		in.tooLarge = in.tooLarge || errors.Is(item.Err, format.ErrTooLarge) || errors.Is(item.Err, stream.ErrTooLarge)
		if in.errors = append(in.errors, api.ItemError{Index: index, Detail: item.Err.Error()}); len(in.errors) > maxErrors {
			return in.refusal()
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

// open is [format.Open], with the memory for decompression reserved until the text is closed.
func open(r *api.Request, body io.Reader) (io.ReadCloser, error) {
	body, window := format.Window(body)
	if window == 0 {
		return format.Open(body)
	}
	if err := r.Reserve(window); err != nil {
		return nil, err
	}
	text, err := format.Open(body)
	return &releasing{text, r, window}, err
}

type releasing struct {
	io.ReadCloser
	request *api.Request
	bytes   int64
}

func (t *releasing) Close() error {
	t.request.Release(t.bytes)
	return t.ReadCloser.Close()
}

// content is the request's body. A CloudEvent in binary mode is given its JSON form.
func content(r *api.Request) (io.Reader, error) {
	if r.Header.Get("Ce-Specversion") == "" || strings.HasPrefix(r.Header.Get("Content-Type"), "application/cloudevents") {
		// This limit is for compressed input that never yields any text.
		return io.LimitReader(r.Content(), maxRequest+1<<20), nil
	}
	body := r.Content()
	if r.Header.Get("Content-Encoding") != "" {
		text, err := open(r, io.LimitReader(body, maxRequest))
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
	if len(in.errors) > 0 {
		listed, err := json.Marshal(in.errors)
		if err != nil {
			return err
		}
		body = append(append(body, `,"errors":`...), listed...)
	}
	return r.Send(status, "application/json", append(append(body, more...), "}\n"...))
}
