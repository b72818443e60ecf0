package importer

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/event/format"
)

const (
	batchSize = 2 << 20
	// linger is how long an event from a pipe waits for company.
	linger = 100 * time.Millisecond
	// inFlight bounds the batches that are durable and not yet readable.
	inFlight = 24
)

type batch struct {
	accepted // the first event, whose options all share
	body     []byte
	origins  []origin
}

type origin struct {
	file string
	line int
}

func (b *batch) takes(next accepted) bool {
	return len(b.body) < batchSize && b.headerKey == "" && next.headerKey == "" && b.dateOrder == next.dateOrder && b.format == next.format
}

// send posts batches in order: each as soon as the one before is durable.
func (im *importer) send(ctx context.Context, group *errgroup.Group) error {
	slots := make(chan struct{}, inFlight)
	var open *batch
	var due <-chan time.Time
	flush := func() {
		if open == nil {
			return
		}
		full, durable := open, make(chan struct{})
		open, due = nil, nil
		slots <- struct{}{}
		group.Go(func() error {
			defer func() { <-slots }()
			return im.post(ctx, full, sync.OnceFunc(func() { close(durable) }))
		})
		select {
		case <-durable:
		case <-ctx.Done():
		}
	}
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-due:
			flush()
		case next, more := <-im.events:
			if !more {
				flush()
				return nil
			}
			if open != nil && !open.takes(next) {
				flush()
			}
			if open == nil {
				open, due = &batch{accepted: next}, time.After(linger)
			}
			open.body, open.origins = append(append(open.body, next.json...), '\n'), append(open.origins, origin{next.file, next.line})
		}
	}
	return ctx.Err()
}

func (im *importer) post(ctx context.Context, b *batch, durable func()) error {
	request := client.Request{Method: http.MethodPost, Path: "/events", Body: b.body, Repeatable: true,
		Query:  url.Values{"wait": {"true"}, "partial": {"true"}, "format": {b.format}, "date_order": {b.dateOrder}},
		Header: http.Header{"Prefer": {"processing"}, "Content-Type": {"application/x-ndjson"}}}
	if b.headerKey != "" {
		request.Header.Set("Idempotency-Key", b.headerKey)
	}
	if im.Options.Zone != nil {
		request.Query.Set("tz", im.Options.Zone.String())
	}
	var reply struct {
		Accepted   int
		Duplicates *int
		Errors     []struct {
			Index  int
			Detail string
		}
	}
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(int, textproto.MIMEHeader) error {
		durable()
		return nil
	}})
	if err := im.Client.JSON(ctx, request, &reply); err != nil {
		return err
	}
	durable()
	im.mu.Lock()
	defer im.mu.Unlock()
	if reply.Duplicates == nil {
		im.totals.Pending += reply.Accepted
	} else {
		im.totals.New, im.totals.Duplicate = im.totals.New+reply.Accepted-*reply.Duplicates, im.totals.Duplicate+*reply.Duplicates
	}
	if reply.Accepted+len(reply.Errors) != len(b.origins) {
		return errors.New("the server did not account for every event of a batch")
	}
	var lines [][]byte
	for _, refused := range reply.Errors {
		if lines == nil {
			lines = bytes.Split(b.body, []byte{'\n'})
		}
		if i := refused.Index; i >= 0 && i < len(b.origins) {
			im.reject(b.origins[i].file, format.Item{Line: b.origins[i].line, Err: errors.New(refused.Detail), Raw: lines[i]})
		}
	}
	return im.rejects.err
}
