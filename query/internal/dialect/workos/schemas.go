package workos

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

const (
	// What the schemas of one tenant can take, and those of the installation.
	maxTenantSchemas, maxSharedSchemas = 64 << 10, 768 << 10
	// A process uses what it has read for freshFor, and holds at most maxCached bytes of that.
	freshFor, maxCached = 2 * time.Second, 16 << 20
)

// shared is the owner of the schemas that hold for all tenants.
const shared = event.OwnTenant

// A catalog has one owner's schemas.
type catalog struct {
	Actions map[string][]version `json:"actions"`
	Size    int                  `json:"size"`
}

// schemas keeps a catalog under each owner's id. There are too many tenants to have all in memory.
type schemas struct {
	bucket *kv.Bucket[catalog]

	mu     sync.Mutex
	cached map[string]cachedCatalog
	size   int
}

type cachedCatalog struct {
	*catalog
	readAt time.Time
}

func openSchemas(ctx context.Context, at kv.Config) (*schemas, error) {
	bucket, err := kv.OpenBucket[catalog](ctx, at, tenant.SchemaBucket)
	return &schemas{bucket: bucket, cached: map[string]cachedCatalog{}}, err
}

// get returns an owner's catalog as it was at some time since then.
func (s *schemas) get(ctx context.Context, owner string, since time.Time) (*catalog, error) {
	s.mu.Lock()
	found, known := s.cached[owner]
	s.mu.Unlock()
	if known && found.readAt.After(since) {
		return found.catalog, nil
	}
	readAt := time.Now()
	c, _, err := s.bucket.Get(ctx, owner)
	if errors.Is(err, kv.ErrNotFound) {
		c = &catalog{}
	} else if err != nil {
		return nil, fmt.Errorf("reading the schemas of %s: %w", owner, err)
	}
	s.remember(owner, cachedCatalog{c, readAt})
	return c, nil
}

func (s *schemas) remember(owner string, c cachedCatalog) {
	const entrySize = 200
	s.mu.Lock()
	defer s.mu.Unlock()
	if old, known := s.cached[owner]; known && old.readAt.After(c.readAt) {
		return
	} else if known {
		s.size -= old.Size + entrySize
	}
	if s.size += c.Size + entrySize; s.size > maxCached {
		s.cached, s.size = map[string]cachedCatalog{}, c.Size+entrySize
	}
	s.cached[owner] = c
}

// versions returns those that hold for an action in a tenant. The installation's come first, and no tenant can replace them.
func (s *schemas) versions(ctx context.Context, tenant, action string, since time.Time) (_ []version, owner string, err error) {
	for _, owner = range []string{shared, tenant} {
		c, err := s.get(ctx, owner, since)
		if err != nil {
			return nil, "", err
		}
		if len(c.Actions[action]) > 0 {
			return c.Actions[action], owner, nil
		}
	}
	return nil, tenant, nil
}

// add stores the next version of an action's schema, and returns it with its number. isNew is false for a request that has made one before.
func (s *schemas) add(ctx context.Context, owner, action string, next version) (stored version, number int, isNew bool, err error) {
	limit := maxTenantSchemas
	if owner == shared {
		limit = maxSharedSchemas
	}
	text, err := json.Marshal(map[string]version{action: next})
	if err != nil {
		return stored, 0, false, err
	}
	c, _, err := s.bucket.Change(ctx, owner, func(c *catalog, _ bool) error {
		number = 1 + slices.IndexFunc(c.Actions[action], func(v version) bool { return v.Request != "" && v.Request == next.Request })
		if isNew = number == 0; !isNew {
			return nil
		}
		if c.Size += len(text); c.Size > limit {
			return api.Errorf(http.StatusConflict, "the schemas would take more than %d KiB together, which is the limit", limit>>10)
		}
		if c.Actions == nil {
			c.Actions = map[string][]version{}
		}
		c.Actions[action] = append(c.Actions[action], next)
		number = len(c.Actions[action])
		return nil
	})
	if err != nil {
		return stored, 0, false, err
	}
	s.remember(owner, cachedCatalog{c, time.Now()})
	return c.Actions[action][number-1], number, isNew, nil
}

// check compares an event with the version of its action's schema that it names, or with the first. An action without a schema takes any event.
func (s *schemas) check(r *api.Request, action, sent string) (found mismatches, err error) {
	named, _ := strconv.Atoi(rawjson.Text(rawjson.Get(sent, "version")))
	// Another process may only just have made the version, so a short list is read again.
	for _, age := range []time.Duration{freshFor, freshFor / 20} {
		versions, owner, err := s.versions(r.Context(), r.Tenant.ID, action, time.Now().Add(-age))
		switch {
		case err != nil || versions == nil:
			return nil, err
		case owner != shared && r.Who.Tenant != owner && named == 0:
			// A platform that uses no schemas must not have its record of a tenant's doings refused by that tenant's.
			return nil, nil
		case max(named, 1) <= len(versions):
			return versions[max(named, 1)-1].match(sent), nil
		}
		found = mismatches{{"/version", fmt.Sprint("must be at most ", len(versions))}}
	}
	return found, nil
}
