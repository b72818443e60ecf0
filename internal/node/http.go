package node

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/annal-audit/annal/internal/api"
)

const (
	// maxHeader has room for a query that is far too long, so that it gets a clear answer.
	maxHeader     = 320 << 10
	shutdownLimit = 10 * time.Second
)

func (n *Node) serve(listener net.Listener) error {
	cors, err := api.ParseOrigins("--cors-origins", n.cfg.CORSOrigins)
	if err != nil {
		return err
	}
	bounded := &connections{TCPListener: listener.(*net.TCPListener)}
	listener = bounded
	router := api.NewRouter(api.Config{Tenants: n.Backend.Tenants, Readers: n.Backend.Readers, Monitor: n.Backend.Monitor,
		Auth: n.Auth, OverShare: n.Backend.Publisher.OverShare, Audit: n.Recorder, ReadRate: n.cfg.ReadRate, WriteRate: n.cfg.WriteRate, CORS: cors}, n.Routes)
	server := &http.Server{Handler: router, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: maxHeader,
		ConnState: bounded.track, ErrorLog: log.New(panicsOnly{n.cfg}, "", 0)}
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
