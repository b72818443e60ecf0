package node

import (
	"container/list"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
)

const (
	maxConnections = 4096
	// Only maxLarge connections at a time may send more than smallHeader before their request begins.
	smallHeader = 16 << 10
	maxLarge    = 64
)

// connections bounds the open connections and the headers that they hold. At the
// limit, the one that has gone longest without a request makes room, so idle
// clients cannot lock others out.
type connections struct {
	*net.TCPListener
	large atomic.Int64

	mu      sync.Mutex
	open    int
	waiting list.List
}

type connection struct {
	*net.TCPConn
	all *connections
	// header counts the bytes since the last request ended. It is negative during a request.
	header atomic.Int64
	large  atomic.Bool
	place  *list.Element // in waiting
	gone   bool
}

func (all *connections) Accept() (net.Conn, error) {
	conn, err := all.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return &connection{TCPConn: conn, all: all}, nil
}

var errHeaders = errors.New("too many requests have a large header")

func (c *connection) Read(p []byte) (int, error) {
	if c.header.Load() > smallHeader && c.large.CompareAndSwap(false, true) && c.all.large.Add(1) > maxLarge {
		return 0, errors.Join(errHeaders, c.Close())
	}
	n, err := c.TCPConn.Read(p)
	c.header.Add(int64(n))
	return n, err
}

func (all *connections) track(conn net.Conn, state http.ConnState) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	c := conn.(*connection)
	if c.header.Store(0); state == http.StateActive {
		c.header.Store(-1 << 62)
	}
	if c.large.Swap(false) { // from here on it counts against its tenant
		all.large.Add(-1)
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	if c.place != nil {
		all.waiting.Remove(c.place)
		c.place = nil
	}
	if state == http.StateNew {
		all.open++
	}
	switch {
	case c.gone:
	case state == http.StateNew || state == http.StateIdle:
		c.place = all.waiting.PushBack(c)
	case state != http.StateActive:
		all.open--
	}
	if all.open > maxConnections {
		oldest := all.waiting.Remove(all.waiting.Front()).(*connection)
		oldest.place, oldest.gone, all.open = nil, true, all.open-1
		_ = oldest.Close()
	}
}
