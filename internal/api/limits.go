package api

import (
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/lib/fair"
)

// The default rates of one tenant on one process. They stop a runaway loop, and
// are far above what a working client needs.
const (
	DefaultReadRate  = 1000
	DefaultWriteRate = 1_000_000
)

const (
	reads  = "requests"
	writes = "events"
	logged = "logged request"
	bulk   = "new bulk readers"
)

// limits has a limiter for each tenant that exists and each kind of use.
type limits struct {
	limiters sync.Map
	log      *rate.Limiter

	open, queries, streams, replies, memory *fair.Gate
}

// What all tenants share in one process, and what one may have of it. docs/limits.md lists them.
const (
	// The requests in progress leave some of the process's connections for those that have none.
	allOpen, maxOpen = 3584, 1024
	// A query is a request's work in ClickHouse and the vault, up to its reply.
	allQueries, maxQueries, queryWait = 48, 4, 10 * time.Second
	// A stream keeps its query open for as long as its client takes.
	allStreams, maxStreams, streamWait = 16, 4, time.Second
	// A large reply is in memory until its client has taken it.
	allReplies, maxReplies, largeReply = 192 << 20, 96 << 20, 64 << 10
	// Memory is what a request's header and body take. A tenant's is enough for the largest request of the smallest events.
	allMemory, maxMemory, memoryWait = 320 << 20, 192 << 20, 5 * time.Second
	// Unmetered is the memory that a request may take without asking. The limit on open requests bounds that.
	Unmetered = 16 << 10
)

func newLimits() *limits {
	return &limits{log: rate.NewLimiter(1, 20), open: fair.NewGate(allOpen, maxOpen), queries: fair.NewGate(allQueries, maxQueries),
		streams: fair.NewGate(allStreams, maxStreams), replies: fair.NewGate(allReplies, maxReplies), memory: fair.NewGate(allMemory, maxMemory)}
}

func (l *limits) take(tenant, kind string, perSecond, n int) error {
	if perSecond <= 0 {
		return nil
	}
	key := [2]string{tenant, kind}
	found, ok := l.limiters.Load(key)
	if !ok {
		found, _ = l.limiters.LoadOrStore(key, rate.NewLimiter(rate.Limit(perSecond), 2*perSecond))
	}
	// A request above the burst takes all of it, or it could never pass.
	reservation := found.(*rate.Limiter).ReserveN(time.Now(), min(n, 2*perSecond))
	delay := reservation.Delay()
	if delay == 0 {
		return nil
	}
	reservation.Cancel()
	problem := Errorf(http.StatusTooManyRequests, "the tenant is over its limit of %d %s a second", perSecond, kind)
	problem.retryAfter = delay
	return problem
}

// mayLog keeps an outage under load from flooding the diagnostic log.
func (l *limits) mayLog() bool { return l.log.Allow() }

// Spend counts events against the tenant's rate.
func (r *Request) Spend(events int) error {
	return r.router.limits.take(r.Tenant.ID, writes, r.router.WriteRate, events)
}

// spendLogged slows down the requests that write one of Annal's own events, while the tenant's
// events are being refused. Otherwise it could go on filling RAW with those.
func (r *Request) spendLogged() error {
	if r.Tenant == nil || r.spentLogged || !r.router.OverShare(r.Tenant.ID) {
		return nil
	}
	r.spentLogged = true
	if r.router.limits.take(r.Tenant.ID, logged, loggedRate, 1) != nil {
		return Errorf(http.StatusTooManyRequests, "while the tenant's events take its whole share of the stream, it can make %d changes or exports a second", loggedRate)
	}
	return nil
}

const loggedRate = 5

// TakeTurn waits until the tenant may run a query. The turn ends when the reply begins.
func (r *Request) TakeTurn() error {
	if r.hasTurn || r.hasStream || r.Tenant == nil {
		return nil
	}
	if r.hasTurn = r.router.limits.queries.EnterWithin(r.Context(), queryWait, r.Tenant.ID, 1); !r.hasTurn {
		return Errorf(http.StatusTooManyRequests, "a tenant can run %d queries at a time, and this one has waited %s for its turn", maxQueries, queryWait)
	}
	return nil
}

// EndTurn lets another query run, as before a long wait.
func (r *Request) EndTurn() {
	if r.hasTurn {
		r.hasTurn = false
		r.router.limits.queries.Leave(r.Tenant.ID, 1)
	}
}

// BeginStream counts the rest of the request as one of the tenant's long reads.
func (r *Request) BeginStream() error {
	r.EndTurn()
	if r.hasStream = r.router.limits.streams.EnterWithin(r.Context(), streamWait, r.Tenant.ID, 1); !r.hasStream {
		return Errorf(http.StatusTooManyRequests, "a tenant can have %d exports, downloads, verifications and tests open at a time, and fewer while the server is busy with others", maxStreams)
	}
	return nil
}

func noMemory() error {
	return Errorf(http.StatusServiceUnavailable, "the tenant or the server holds too many large requests; try again")
}

// Reserve waits until the tenant may take more memory, which it has until [Request.Release] or the request's end.
func (r *Request) Reserve(bytes int64) error {
	if r.account == "" {
		return nil
	}
	if !r.router.limits.memory.EnterWithin(r.Context(), memoryWait, r.account, bytes) {
		return noMemory()
	}
	r.reserved += bytes
	return nil
}

// Release gives back some of what has been reserved.
func (r *Request) Release(bytes int64) {
	r.reserved -= bytes
	r.router.limits.memory.Leave(r.account, bytes)
}

// reserveHeader counts a large header, in all the copies that parsing makes. It is in memory already, so it cannot wait.
func (r *Request) reserveHeader() error {
	size := int64(len(r.RequestURI))
	for name, values := range r.Header {
		for _, value := range values {
			size += int64(len(name) + len(value) + 16)
		}
	}
	if size <= Unmetered {
		return nil
	}
	if !r.router.limits.memory.TryEnter(r.account, 4*size) {
		return noMemory()
	}
	r.reserved += 4 * size
	return nil
}

// holdReply counts a read's reply against the tenant's memory until the request ends.
func (r *Request) holdReply(size int) error {
	if size < largeReply || r.Tenant == nil || r.route.Scope == access.Write || r.Method != http.MethodGet {
		return nil // what has been done must be answered
	}
	amount := int64(min(size, maxReplies))
	if !r.router.limits.replies.TryEnter(r.Tenant.ID, amount) {
		return Errorf(http.StatusTooManyRequests, "the tenant's clients have yet to read earlier replies, and those can have %d MiB together", maxReplies>>20)
	}
	r.replyBytes += amount
	return nil
}

// Account is who the request's memory and connection count against: its tenant, or its credential if that is
// for many tenants and the request has yet to name one.
func (r *Request) Account() string { return r.account }

// enter counts the request as one of its account's open ones. leave gives back all that it has taken.
func (r *Request) enter() (leave func(), err error) {
	l := r.router.limits
	if r.Tenant != nil {
		r.account = r.Tenant.ID
	} else {
		r.account = "credential " + r.Who.Subject // which is no tenant's id
	}
	if !l.open.TryEnter(r.account, 1) {
		return nil, Errorf(http.StatusTooManyRequests, "a tenant can have %d requests in progress, and fewer while the server is busy with others", maxOpen)
	}
	return func() {
		r.EndTurn()
		if r.hasStream {
			l.streams.Leave(r.Tenant.ID, 1)
		}
		if r.replyBytes > 0 {
			l.replies.Leave(r.Tenant.ID, r.replyBytes)
		}
		if r.reserved > 0 {
			r.Release(r.reserved)
		}
		l.open.Leave(r.account, 1)
	}, nil
}
