package harness

import (
	"crypto/tls"
	"io"
	"net"
	"sync"
	"testing"
)

// A Front is a proxy that can be cut.
type Front struct {
	Address string

	mu    sync.Mutex
	isCut bool
	conns map[net.Conn]bool
}

// NewFront passes each connection to the next of some servers. If change is set, it sees what clients send, and can hold it or change it in place.
func NewFront(t testing.TB, secure *tls.Config, change func([]byte), servers ...string) *Front {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	f := &Front{Address: listener.Addr().String(), conns: map[net.Conn]bool{}}
	t.Cleanup(func() {
		_ = listener.Close()
		f.Cut(true)
	})
	go func() {
		for n := 0; ; n++ {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go f.serve(client, servers[n%len(servers)], change)
		}
	}()
	return f
}

// Cut ends every connection and takes no more, or with false takes them again.
func (f *Front) Cut(isCut bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.isCut = isCut; isCut {
		for conn := range f.conns {
			_ = conn.Close()
		}
		clear(f.conns)
	}
}

func (f *Front) serve(client net.Conn, address string, change func([]byte)) {
	defer client.Close()
	f.mu.Lock()
	isCut := f.isCut
	f.conns[client] = true
	f.mu.Unlock()
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.conns, client)
	}()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		defer client.Close()
		_, _ = io.Copy(client, server)
	}()
	for buffer := make([]byte, 64<<10); !isCut; {
		n, err := client.Read(buffer)
		if change != nil {
			change(buffer[:n])
		}
		if _, failed := server.Write(buffer[:n]); err != nil || failed != nil {
			return
		}
	}
}
