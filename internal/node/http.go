package node

import (
	"bytes"
	"container/list"
	"context"
	"crypto/tls"
	"fmt"

	"log"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/api"
)

const (
	maxConnections = 4096
	// maxHeader has room for a query that is far too long, so that it gets a clear answer.
	maxHeader     = 320 << 10
	shutdownLimit = 10 * time.Second
)

func (n *Node) serve(listener net.Listener) error {
	router := api.NewRouter(api.Config{Backend: n.Backend, Auth: n.Auth, Audit: n.Recorder, ReadRate: n.cfg.ReadRate, WriteRate: n.cfg.WriteRate}, n.Routes)
	server := &http.Server{Handler: router, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: maxHeader,
		ConnState: (&connections{limit: maxConnections}).track, ErrorLog: log.New(panicsOnly{n.cfg}, "", 0)}
	address := listener.Addr().(*net.TCPAddr)
	host, scheme := address.IP.String(), "http"
	if address.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	if n.cfg.TLSCert != "" {
		certificate, err := tls.LoadX509KeyPair(n.cfg.TLSCert, n.cfg.TLSKey)
		if err != nil {
			return fmt.Errorf("reading --tls-cert and --tls-key: %w", err)
		}
		listener, scheme = tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}), "https"
	}
	n.URL = scheme + "://" + net.JoinHostPort(host, strconv.Itoa(address.Port))
	go func() { _ = server.Serve(listener) }() // it ends only when the listener is closed
	n.atStop(func() {
		ctx, cancel := context.WithTimeout(context.Background(), shutdownLimit)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
	})
	return nil
}

// panicsOnly keeps the HTTP server's complaints about clients, such as a failed
// TLS handshake, out of the log.
type panicsOnly struct{ cfg Config }

func (p panicsOnly) Write(line []byte) (int, error) {
	if bytes.HasPrefix(line, []byte("http: panic")) || bytes.HasPrefix(line, []byte("http: Accept")) {
		p.cfg.Log.Error(string(line))
	}
	return len(line), nil
}

// connections bounds the open connections. At the limit, the one that has gone
// longest without a request makes room, so idle clients cannot lock others out.
type connections struct {
	limit int

	mu      sync.Mutex
	open    map[net.Conn]*list.Element // nil for one that is serving a request
	waiting list.List
}

func (c *connections) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == nil {
		c.open = map[net.Conn]*list.Element{}
	}
	place, known := c.open[conn]
	if place != nil {
		c.waiting.Remove(place)
	}
	switch {
	case state == http.StateNew || state == http.StateIdle && known:
		c.open[conn] = c.waiting.PushBack(conn)
	case state == http.StateActive && known:
		c.open[conn] = nil
	default:
		delete(c.open, conn)
	}
	if len(c.open) > c.limit {
		oldest := c.waiting.Remove(c.waiting.Front()).(net.Conn)
		delete(c.open, oldest)
		go func() { _ = oldest.Close() }() // closing a TLS connection writes to it
	}
}
