package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/privacy/expunge"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
)

const (
	// One request looks at up to expungePage records. They share one rewrite of their parts.
	expungePage = 1000
	maxReason   = 500
	sealLimit   = time.Minute
	removeLimit = time.Hour
)

// A correction is what both routes are asked.
type correction struct {
	Reason string
	Remove []string
	DryRun bool `json:"dry_run"`
}

func (c *correction) check(r *api.Request) error {
	if err := expunge.CheckTexts(c.Remove); err != nil {
		return api.BadRequest(err)
	}
	if strings.TrimSpace(c.Reason) == "" && !c.DryRun || len(c.Reason) > maxReason {
		return api.Errorf(http.StatusBadRequest, "reason is required, in at most %d bytes", maxReason)
	}
	for _, text := range c.Remove {
		if strings.Contains(strings.ToLower(c.Reason+"\n"+r.UserAgent()), strings.ToLower(text)) {
			return api.Errorf(http.StatusBadRequest, "the reason is logged, so it must not hold a text of remove")
		}
	}
	t, err := r.CurrentTenant()
	if err == nil && len(t.Holds) > 0 {
		return api.Errorf(http.StatusConflict, "a legal hold stops expunging until it is released")
	}
	return err
}

// corrected is a record in a reply.
type corrected struct {
	ID         string          `json:"id"`
	ReplacedBy string          `json:"replaced_by,omitempty"`
	Copy       json.RawMessage `json:"copy,omitempty"`
	Detail     string          `json:"detail,omitempty"`
	Unmatched  []int           `json:"unmatched,omitempty"`
}

// preview is a copy without what sealing will give it.
func preview(e *event.Event) json.RawMessage {
	fields := map[string]any{"ts": event.FormatTime(e.TS)}
	for _, f := range event.Strings {
		if value := *f.Of(e); value != "" && f.Kind == event.JSON {
			fields[f.Name] = json.RawMessage(value)
		} else if value != "" && f.Name != "id" {
			fields[f.Name] = value
		}
	}
	text, _ := json.Marshal(fields) // a record's JSON is valid
	return text
}

func (h *Handlers) expungeOne(r *api.Request) error {
	var body correction
	if err := r.Decode(&body); err != nil {
		return err
	}
	if err := body.check(r); err != nil {
		return err
	}
	v, err := r.Reader()
	if err != nil {
		return err
	}
	original, err := v.Sealed(r.Context(), r.PathValue("id"))
	if err != nil {
		return api.NotFound(err, "event")
	}
	copied, err := expunge.Copy(original, body.Remove)
	if errors.Is(err, expunge.ErrOwnEvent) {
		return api.Errorf(http.StatusConflict, "%v", err)
	} else if err != nil {
		return api.BadRequest(err)
	}
	unmatched := expunge.Unmatched([]event.Event{*original}, body.Remove)
	if body.DryRun {
		return r.JSON(http.StatusOK, corrected{ID: original.ID, Copy: preview(&copied), Unmatched: unmatched})
	}
	done, err := h.expunge(r, &body, []*event.Event{original})
	if err != nil {
		return err
	}
	done[0].Unmatched = unmatched
	return r.JSON(http.StatusOK, done[0])
}

// expungeMatches works through the records that match a query, in sequence order and a page a request.
func (h *Handlers) expungeMatches(r *api.Request) error {
	var body struct {
		correction
		Q     string
		After uint64
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if err := body.check(r); err != nil {
		return err
	}
	if strings.TrimSpace(body.Q) == "" {
		return api.Errorf(http.StatusBadRequest, "q is required: the search whose records are to be corrected")
	}
	page, more, err := matchesAfter(r, body.Q, body.After)
	if err != nil {
		return err
	}
	reply := struct {
		Expunged  []corrected `json:"expunged"`
		Refused   []corrected `json:"refused"`
		Unchanged int         `json:"unchanged"`
		Unmatched []int       `json:"unmatched,omitempty"`
		Next      *uint64     `json:"next_after"`
	}{Expunged: []corrected{}, Refused: []corrected{}, Unmatched: expunge.Unmatched(page, body.Remove)}
	if more {
		reply.Next = &page[len(page)-1].Sequence
	}
	var originals []*event.Event
	for i := range page {
		switch copied, err := expunge.Copy(&page[i], body.Remove); {
		case errors.Is(err, expunge.ErrNotThere) || errors.Is(err, expunge.ErrOwnEvent):
			reply.Unchanged++
		case err != nil:
			reply.Refused = append(reply.Refused, corrected{ID: page[i].ID, Detail: err.Error()})
		case body.DryRun:
			reply.Expunged = append(reply.Expunged, corrected{ID: page[i].ID, Copy: preview(&copied)})
		default:
			originals = append(originals, &page[i])
		}
	}
	if len(originals) > 0 {
		if reply.Expunged, err = h.expunge(r, &body.correction, originals); err != nil {
			return err
		}
	}
	return r.JSON(http.StatusOK, reply)
}

// matchesAfter returns records as they were sealed.
func matchesAfter(r *api.Request, q string, after uint64) (page []event.Event, more bool, err error) {
	n, err := api.Filter(url.Values{"q": {q}})
	if err != nil {
		return nil, false, err
	}
	v, err := r.Reader()
	if err != nil {
		return nil, false, err
	}
	s, err := v.Select(r.Context(), filter.All(n, filter.Sequences(min(after, math.MaxInt64)+1, math.MaxInt64)))
	if err != nil {
		return nil, false, err
	}
	return v.DB.Page(r.Context(), s, store.BySequence, store.PageSize{Limit: expungePage, Bytes: store.MaxResult})
}

// expunge has an enricher seal a copy and an event for each of some records, which are in order,
// and then removes their rows. Sending a record twice seals nothing more, so a request can be repeated.
func (h *Handlers) expunge(r *api.Request, c *correction, originals []*event.Event) ([]corrected, error) {
	r.EndTurn()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), removeLimit)
	defer cancel()
	var sections []stream.Section
	entries := map[string]audit.Entry{}
	for _, e := range originals {
		entry := r.Entry(audit.Delete, chain.ExpungeAction, "expunge", "event", e.ID)
		entry.Reason, entry.Once = c.Reason, "expunge/"+e.ID
		report, err := h.Recorder.Sections(entry)
		if err != nil {
			return nil, err
		}
		report[0].Command = h.Streams.Expunge(stream.Correction{Tenant: e.TenantID, ID: e.ID, TS: e.TS, Remove: c.Remove})
		sections, entries[e.ID] = append(sections, report[0]), entry
	}
	receipt, err := h.Publisher.PublishAndWait(ctx, sections, sealLimit)
	if err != nil {
		return nil, err
	}
	if err := h.Remover.Remove(ctx, r.Tenant.ID, originals[0].Sequence, originals[len(originals)-1].Sequence); err != nil {
		return nil, err
	}
	expunctions, err := h.Remover.Prover.Expunctions().Of(ctx, originals...)
	if err != nil {
		return nil, err
	}
	done := []corrected{}
	for _, x := range expunctions {
		h.Recorder.Print(entries[x.ID])
		done = append(done, corrected{ID: x.ID, ReplacedBy: x.ReplacedBy})
	}
	if len(done) < len(originals) {
		refusal, _, _ := strings.Cut(receipt.Result, "\n")
		return nil, api.Errorf(http.StatusConflict, "%d of %d records were expunged: %s", len(done), len(originals), cmp.Or(refusal, "the others have changed meanwhile"))
	}
	if receipt.Duplicates > 0 {
		return done, checkCopies(ctx, r, done, c.Remove)
	}
	return done, nil
}

// checkCopies fails if another request has made one of the copies, without removing these texts.
func checkCopies(ctx context.Context, r *api.Request, done []corrected, texts []string) error {
	v, err := r.Reader()
	if err != nil {
		return err
	}
	for _, c := range done {
		copied, err := v.Sealed(ctx, c.ReplacedBy)
		if err != nil {
			return err
		}
		if expunge.Holds(copied, texts) {
			return api.Errorf(http.StatusConflict, "another request has expunged %s meanwhile, and its copy %s still has a text of remove; expunge that", c.ID, c.ReplacedBy)
		}
	}
	return nil
}
