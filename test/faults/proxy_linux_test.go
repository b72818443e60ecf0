//go:build long

package faults

import (
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

// bulk is more than a query or a heartbeat has, so what follows it is the reply to a write.
const bulk = 3000

// A proxy passes TCP on, and can spoil the reply to a write that its server has taken.
type proxy struct {
	address string
	next    atomic.Pointer[mishap]
}

// A mishap holds a reply back, and then cuts the connection or goes on.
type mishap struct {
	hold time.Duration
	cut  bool
	done chan struct{}
}

func newProxy(t *testing.T, server string) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	p := &proxy{address: listener.Addr().String()}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.serve(client, server)
		}
	}()
	return p
}

type counted struct {
	io.Reader
	count *atomic.Int64
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count.Add(int64(n))
	return n, err
}

func (p *proxy) serve(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	var sent atomic.Int64
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, counted{client, &sent})
	}()
	for buffer := make([]byte, 64<<10); ; {
		n, err := server.Read(buffer)
		if sent.Swap(0) > bulk {
			if m := p.next.Swap(nil); m != nil {
				time.Sleep(m.hold)
				if close(m.done); m.cut {
					return
				}
			}
		}
		if _, writeErr := client.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}

// spoil returns once one reply on any of the proxies has met the mishap.
func spoil(t *testing.T, hold time.Duration, cut bool, proxies ...*proxy) {
	done := make(chan struct{}, len(proxies))
	for _, p := range proxies {
		m := &mishap{hold, cut, make(chan struct{})}
		p.next.Store(m)
		defer p.next.Store(nil)
		go func() {
			select {
			case <-m.done:
				done <- struct{}{}
			case <-t.Context().Done():
			}
		}()
	}
	harness.Eventually(t, "a write passes the proxy", func() bool { return len(done) > 0 })
}
