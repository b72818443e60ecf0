package harness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/node"
)

// sharedSite is the installation of the tests that need only a tenant. It starts with the first of them.
var sharedSite struct {
	once    sync.Once
	node    *node.Node
	err     error
	drop    func()
	log     Buffer
	tenants atomic.Int64
}

// Tenant returns the admin of a new tenant with an empty log, in an installation that other
// tests use too. A test that restarts, moves the clock or changes tables needs [Start].
func Tenant(t testing.TB) Caller {
	t.Helper()
	s := &sharedSite
	s.once.Do(func() {
		var dsn string
		dsn, s.drop = newDatabase()
		cfg := siteConfig(filepath.Join(shared.dir, "site"), dsn, &s.log, io.Discard)
		cfg.Cluster = shared.cluster
		cfg.Jobs.AllowPrivate = true
		s.node, s.err = node.Start(context.Background(), cfg)
	})
	Must(t, s.err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("the shared server's log:\n" + s.log.String())
		}
	})
	key := &access.Key{Tenant: fmt.Sprint("tenant", s.tenants.Add(1)), Name: "admin", Type: access.SecretType, Scopes: access.Scopes}
	secret := key.Mint()
	err := s.node.Backend.Tenants.Ensure(t.Context(), key.Tenant)
	Must(t, errors.Join(err, s.node.Backend.Keys.Create(t.Context(), key.ID, key)))
	return NewCaller(t, s.node.URL, secret, key.Tenant)
}

func stopSharedSite() {
	if sharedSite.node != nil {
		sharedSite.node.Stop()
		sharedSite.drop()
	}
}
