package natsserver

import (
	"context"
	"crypto/subtle"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/stream"
)

const (
	maxConnections = 8192
	// vacancy is how long an account rests between connections, so that a late
	// reply to one cannot reach the next.
	vacancy = 10 * time.Second
)

// aboutClient finds the server's messages about one connection. They can quote
// what the client sent, its token included, and the client is told anyway.
var aboutClient = regexp.MustCompile(`\bcid:\d+`)

// A gate admits Annal itself and producer keys.
//
// Each producer connection has an account to itself, whose only link to Annal's
// account is an import of the events subjects. Permissions alone would let it read
// other inboxes, and aim the server's replies at any subject.
type gate struct {
	nats  *server.Server
	token string
	home  atomic.Pointer[server.Account]
	keys  atomic.Pointer[access.Keys]

	mu    sync.Mutex
	seats []*seat
	// free has the empty seats by where their messages go.
	free map[string][]*seat
}

type seat struct {
	account     *server.Account
	leadsTo     string
	client      uint64 // zero if the seat is free
	key, secret string
	lastSeen    time.Time
}

var producerRights = &server.Permissions{
	Publish:   &server.SubjectPermission{Allow: []string{stream.EventsSubject + "*"}},
	Subscribe: &server.SubjectPermission{Allow: []string{"_INBOX.>"}},
}

// Check is called by the server for each new connection.
func (g *gate) Check(client server.ClientAuthentication) bool {
	token, home, keys := client.GetOpts().Token, g.home.Load(), g.keys.Load()
	if home != nil && subtle.ConstantTimeCompare([]byte(token), []byte(g.token)) == 1 {
		client.RegisterUser(&server.User{Username: "annal", Account: home})
		return true
	}
	if keys == nil {
		return false
	}
	key, err := keys.Open(context.Background(), token)
	if err != nil || key.Type != access.ProducerType {
		return false
	}
	leadsTo := stream.EventsSubject
	if !key.CreatesTenants() {
		leadsTo = stream.VettedSubject
	}
	account := g.seat(client.GetID(), key.ID, token, leadsTo)
	if account != nil {
		client.RegisterUser(&server.User{Username: key.Prefix, Account: account, Permissions: producerRights})
	}
	return account != nil
}

func (g *gate) seat(client uint64, key, secret, leadsTo string) *server.Account {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.free[leadsTo]) == 0 && len(g.seats) < 2*maxConnections {
		account, err := g.nats.RegisterAccount("PRODUCER_" + strconv.Itoa(len(g.seats)))
		if err != nil {
			return nil
		}
		s := &seat{account: account, leadsTo: leadsTo}
		if g.seats = append(g.seats, s); account.AddServiceImport(g.home.Load(), stream.EventsSubject+"*", leadsTo+"*") == nil {
			g.free[leadsTo] = append(g.free[leadsTo], s)
		}
	}
	if len(g.free[leadsTo]) == 0 {
		return nil
	}
	s := g.free[leadsTo][0]
	g.free[leadsTo] = g.free[leadsTo][1:]
	s.client, s.key, s.secret, s.lastSeen = client, key, secret, time.Now()
	return s.account
}

// Admit lets producers in at a pace, and until ctx ends closes the connections whose key
// has stopped working.
func (s *Server) Admit(ctx context.Context, keys *access.Keys, pace Pace) {
	s.gate.keys.Store(keys)
	go s.accept(ctx, pace)
	go func() {
		for ctx.Err() == nil {
			changed := keys.Changed()
			s.gate.sweep(keys)
			select {
			case <-changed:
			case <-time.After(time.Second):
			case <-ctx.Done():
			}
		}
	}()
}

func (g *gate) sweep(keys *access.Keys) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, s := range g.seats {
		switch {
		case s.client == 0:
		case s.account.NumLocalConnections() > 0:
			s.lastSeen = time.Now()
			if key := keys.Get(s.key); key == nil || key.Accepts(s.secret) != nil {
				_ = g.nats.DisconnectClientByID(s.client) // it fails only if the client has just gone
			} else {
				keys.NoteUse(key)
			}
		case time.Since(s.lastSeen) > vacancy:
			*s = seat{account: s.account, leadsTo: s.leadsTo}
			g.free[s.leadsTo] = append(g.free[s.leadsTo], s)
		}
	}
}
