// Package searches owns the saved searches, which a tenant's readers share.
package searches

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const (
	// Bucket has a tenant's searches under its id.
	Bucket = "SEARCHES"
	// The limits of a tenant.
	maxSearches = 100
	maxBytes    = 512 << 10
)

type search struct {
	ID        string      `json:"id"`
	Name      string      `json:"name"`
	Query     reader.Kept `json:"query"`
	CreatedAt time.Time   `json:"created_at"`
}

type shelf struct {
	Searches []search `json:"searches"`
}

func (s *shelf) find(id string) (int, error) {
	i := slices.IndexFunc(s.Searches, func(one search) bool { return one.ID == id })
	if i < 0 {
		return 0, api.NotFound(kv.ErrNotFound, "saved search")
	}
	return i, nil
}

// Searches holds every tenant's.
type Searches struct{ shelves *kv.Bucket[shelf] }

// Open opens the bucket.
func Open(ctx context.Context, at kv.Config) (*Searches, error) {
	shelves, err := kv.OpenBucket[shelf](ctx, at, Bucket)
	return &Searches{shelves}, err
}

// Routes returns the routes of saved searches.
func (s *Searches) Routes() []api.Route {
	const path = api.Tenant + "/searches"
	change := func(method, path string, handle func(*api.Request) error) api.Route {
		return api.Route{Method: method, Path: path, Scope: access.Manage, WholeTenant: true, OwnLogToo: true, Handle: handle}
	}
	return []api.Route{
		{Method: http.MethodGet, Path: path, Scope: access.Read, Handle: s.list},
		change(http.MethodPost, path, s.create), change(http.MethodPatch, path+"/{id}", s.patch), change(http.MethodDelete, path+"/{id}", s.remove),
	}
}

// change applies an edit to a tenant's searches, if the result is within the limits.
func (s *Searches) change(ctx context.Context, tenant string, edit func(*shelf) error) error {
	_, _, err := s.shelves.Change(ctx, tenant, func(all *shelf, _ bool) error {
		if err := edit(all); err != nil {
			return err
		}
		encoded, err := json.Marshal(all)
		if len(all.Searches) > maxSearches || len(encoded) > maxBytes {
			return api.Errorf(http.StatusConflict, "a tenant can have %d saved searches, of %d KiB together", maxSearches, maxBytes>>10)
		}
		slices.SortStableFunc(all.Searches, func(a, b search) int { return strings.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
		return err
	})
	return err
}

// Add saves a search of Annal's own making, whose query names nobody.
func (s *Searches) Add(ctx context.Context, tenant, name, q string) error {
	_, err := s.add(ctx, tenant, search{Name: name, Query: reader.Kept{Q: q}})
	return err
}

func (s *Searches) add(ctx context.Context, tenant string, one search) (search, error) {
	one.ID, one.CreatedAt = uuid.NewString(), time.Now().UTC().Truncate(time.Millisecond)
	return one, s.change(ctx, tenant, func(all *shelf) error {
		all.Searches = append(all.Searches, one)
		return nil
	})
}

func (s *Searches) of(r *api.Request) (*shelf, error) {
	all, _, err := s.shelves.Get(r.Context(), r.Tenant.ID)
	// A search can tell of events that a limited credential may not see.
	if errors.Is(err, kv.ErrNotFound) || r.Who.Partial() {
		return &shelf{}, nil
	}
	return all, err
}

type shown struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	api.ShownQuery
	CreatedAt time.Time `json:"created_at"`
}

func show(r *api.Request, some ...search) ([]shown, error) {
	kept := make([]reader.Kept, len(some))
	for i, one := range some {
		kept[i] = one.Query
	}
	queries, err := r.ShowQueries(kept...)
	if err != nil {
		return nil, err
	}
	list := make([]shown, len(some))
	for i, one := range some {
		list[i] = shown{one.ID, one.Name, queries[i], one.CreatedAt}
	}
	return list, nil
}

func (s *Searches) list(r *api.Request) error {
	all, err := s.of(r)
	if err != nil {
		return err
	}
	list, err := show(r, all.Searches...)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"searches": list})
}

// changes are the members of a request. Nil leaves one as it is.
type changes struct{ Name, Q *string }

func (c changes) apply(r *api.Request, one *search) (err error) {
	if c.Name != nil {
		if one.Name, err = api.KeptName(*c.Name); err != nil {
			return err
		}
	}
	if c.Q != nil {
		one.Query, err = r.KeepQuery(*c.Q, one.Query)
	}
	return err
}

// record leaves out the name and the query, since the log cannot forget them.
func record(r *api.Request, operation, id string) error {
	return r.Changed(r.Entry(audit.Admin, "admin.search."+operation, operation, "saved_search", id))
}

func reply(r *api.Request, status int, operation string, one search) error {
	if err := record(r, operation, one.ID); err != nil {
		return err
	}
	list, err := show(r, one)
	if err != nil {
		return err
	}
	return r.JSON(status, list[0])
}

func (s *Searches) create(r *api.Request) error {
	var body struct{ Name, Q string }
	if err := r.Decode(&body); err != nil {
		return err
	}
	var one search
	if err := (changes{&body.Name, &body.Q}).apply(r, &one); err != nil {
		return err
	}
	one, err := s.add(r.Context(), r.Tenant.ID, one)
	if err != nil {
		return err
	}
	return reply(r, http.StatusCreated, "create", one)
}

func (s *Searches) patch(r *api.Request) error {
	var body changes
	if err := r.Decode(&body); err != nil {
		return err
	}
	var one search
	if err := s.change(r.Context(), r.Tenant.ID, func(all *shelf) error {
		i, err := all.find(r.PathValue("id"))
		if err == nil {
			err = body.apply(r, &all.Searches[i])
			one = all.Searches[i]
		}
		return err
	}); err != nil {
		return err
	}
	return reply(r, http.StatusOK, "update", one)
}

func (s *Searches) remove(r *api.Request) error {
	if err := s.change(r.Context(), r.Tenant.ID, func(all *shelf) error {
		i, err := all.find(r.PathValue("id"))
		if err == nil {
			all.Searches = slices.Delete(all.Searches, i, i+1)
		}
		return err
	}); err != nil {
		return err
	}
	if err := record(r, "delete", r.PathValue("id")); err != nil {
		return err
	}
	r.W.WriteHeader(http.StatusNoContent)
	return nil
}
