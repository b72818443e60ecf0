package reader

import (
	"context"
	"errors"
	"sort"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
)

// showFirst shows as many of the first events as there is room for, and returns how many. A few
// short pseudonyms can stand for gigabytes. An event that has no room even alone keeps its pseudonyms.
func (v *Reader) showFirst(ctx context.Context, events []event.Event) (int, error) {
	for count := len(events); ; count = max(1, count/4) {
		err := v.show(ctx, events[:count])
		if !errors.Is(err, store.ErrTooLarge) {
			return count, err
		}
		if count == 1 {
			return count, nil
		}
	}
}

// show adds what is outside the chain: identities and archive references.
func (v *Reader) show(ctx context.Context, events []event.Event) error {
	if len(events) == 0 {
		return nil
	}
	if err := v.locate(ctx, events); err != nil || !v.Grant.Reveal {
		return err
	}
	var texts []Text
	for i := range events {
		for _, f := range event.Strings {
			if value := f.Of(&events[i]); len(*value) >= pseudonym.Length && strings.Contains(*value, pseudonym.Prefix) {
				texts = append(texts, Text{value, f.Kind == event.JSON})
			}
		}
	}
	return v.Reveal(ctx, texts)
}

func (v *Reader) locate(ctx context.Context, events []event.Event) error {
	if !v.Tenant.Archived {
		return nil
	}
	first, last := events[0].Sequence, events[0].Sequence
	for i := range events {
		first, last = min(first, events[i].Sequence), max(last, events[i].Sequence)
	}
	segments, err := v.DB.Segments(ctx, v.Tenant.ID, first, last)
	for i := range events {
		e := &events[i]
		if n := sort.Search(len(segments), func(n int) bool { return segments[n].First > e.Sequence }); n > 0 && segments[n-1].Last >= e.Sequence {
			e.WormRef = segments[n-1].Ref
		}
	}
	return err
}

// A Text is a value that may hold pseudonyms.
type Text struct {
	Value *string
	JSON  bool
}

// Reveal replaces pseudonyms by what they stand for, if the reader may see that. If that
// is too much, it changes nothing and returns [store.ErrTooLarge].
func (v *Reader) Reveal(ctx context.Context, texts []Text) error {
	if !v.Grant.Reveal || len(texts) == 0 {
		return nil
	}
	identities, uses := map[string]string{}, map[string]int{}
	for _, t := range texts {
		for start := range pseudonym.Starts(*t.Value) {
			token := (*t.Value)[start : start+pseudonym.Length]
			identities[token] = ""
			uses[token]++
		}
	}
	// A long export must not go on showing somebody who has been erased since it began.
	if err := v.Vault.Reveal(ctx, v.Tenant.ID, v.Tenants.Get(v.Tenant.ID).Erasures, identities); err != nil {
		return err
	}
	growth := 0
	for token, count := range uses {
		growth += count * (len(identities[token]) - pseudonym.Length)
	}
	if growth > store.MaxResult {
		return store.ErrTooLarge
	}
	var out []byte
	for _, t := range texts {
		text, done := *t.Value, 0
		if identity := identities[text]; identity != "" {
			*t.Value = identity
			continue
		}
		out = out[:0]
		for start := range pseudonym.Starts(text) {
			identity := identities[text[start:start+pseudonym.Length]]
			if identity == "" {
				continue
			}
			if out, done = append(out, text[done:start]...), start+pseudonym.Length; t.JSON {
				out = rawjson.AppendEscaped(out, identity)
			} else {
				out = append(out, identity...)
			}
		}
		if done > 0 {
			*t.Value = string(append(out, text[done:]...))
		}
	}
	return nil
}
