package stream

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/lib/varint"
)

// MaxChanges is the most heads in one answer. That many of the largest fit a message.
const MaxChanges = 256

// A Bookmark is a place among the changes of one run of an enricher. The zero value is before all.
type Bookmark struct {
	Run    string
	Change uint64
}

// ServeChanges answers the feeds of a partition, until stop is called. changes returns the heads
// that have changed since a bookmark, with notes if they are to be signed, and the next bookmark.
func (b *Streams) ServeChanges(partition int, changes func(since Bookmark, signed bool) ([]SignedHead, Bookmark, error)) (stop func(), err error) {
	return b.serve(changesSubject(partition), func(request *varint.Reader) ([]byte, error) {
		heads, next, err := changes(Bookmark{request.String(), request.Uint()}, request.Uint() == 1)
		reply := varint.AppendUints(varint.AppendString(nil, next.Run), next.Change)
		for _, head := range heads {
			reply = head.appendTo(reply)
		}
		return reply, err
	})
}

// A HeadFeed tells a background job which tenants of a partition have new records, so that
// it need not visit the others. It gives every head at first, and after an enricher's restart.
type HeadFeed struct {
	streams   *Streams
	partition int
	needsNote func(SignedHead) bool
	at        Bookmark
	// waiting has the heads that have been asked for, and not handed on.
	waiting map[string]SignedHead
}

// FeedHeads returns a feed. Signing every head after a start would take seconds, so only those
// for which needsNote is true are sure to have a Note. It may be nil.
func (b *Streams) FeedHeads(partition int, needsNote func(SignedHead) bool) *HeadFeed {
	return &HeadFeed{streams: b, partition: partition, needsNote: needsNote, waiting: map[string]SignedHead{}}
}

// Poll calls changed for each head that has changed since the last call, once its records are
// readable. If it has to keep some back for a later call, it ends with [ErrStalled].
func (f *HeadFeed) Poll(ctx context.Context, changed func(SignedHead)) error {
	for more := true; more; {
		heads, next, err := f.ask(ctx, false)
		if err == nil && f.needsNote != nil && slices.ContainsFunc(heads, f.needsNote) {
			heads, next, err = f.ask(ctx, true)
		}
		if err == nil && len(heads) > 0 {
			err = f.streams.awaitHead(ctx, f.partition, func(stored progress) bool { return stored.Sealed >= heads[len(heads)-1].Position })
		}
		if err == nil {
			err = f.handOn(ctx, heads, changed)
		}
		if err != nil {
			return fmt.Errorf("asking partition %d for its changes: %w", f.partition, err)
		}
		f.at, more = next, len(heads) == MaxChanges
	}
	if len(f.waiting) > 0 {
		return ErrStalled
	}
	return nil
}

func (f *HeadFeed) handOn(ctx context.Context, heads []SignedHead, changed func(SignedHead)) error {
	if len(heads)+len(f.waiting) == 0 {
		return nil
	}
	isStalled, err := f.streams.Stalled(ctx, f.partition)
	if err != nil {
		return err
	}
	for _, head := range heads {
		f.waiting[head.Tenant] = head
	}
	for tenant, head := range f.waiting {
		if !isStalled(tenant) {
			delete(f.waiting, tenant)
			changed(head)
		}
	}
	return nil
}

func (f *HeadFeed) ask(ctx context.Context, signed bool) (heads []SignedHead, next Bookmark, err error) {
	request := varint.AppendUints(varint.AppendString(nil, f.at.Run), f.at.Change, 0)
	if signed {
		request[len(request)-1] = 1
	}
	r, err := f.streams.ask(ctx, changesSubject(f.partition), request)
	if err != nil {
		return nil, next, err
	}
	next = Bookmark{strings.Clone(r.String()), r.Uint()}
	for r.More() {
		heads = append(heads, readSignedHead(r))
	}
	return heads, next, r.Err()
}
