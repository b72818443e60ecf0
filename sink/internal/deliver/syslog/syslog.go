// Package syslog sends events as RFC 5424 messages, framed as in RFC 5425, over TLS or TCP.
package syslog

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

const (
	// defaultMessage is the longest frame that rsyslog reads as one. After a longer one it garbles those that follow.
	defaultMessage = 200_000
	// Every receiver must take leastMessage.
	leastMessage, largestMessage = 480, 16 << 20
	maxEvents, maxBytes          = 5000, 3 << 20
	// A receiver gets some time to show that it hangs up by itself: leastLinger, and that of two round trips.
	leastLinger, longestLinger = 25 * time.Millisecond, time.Second
)

var defaultPorts = map[string]string{"tls": "6514", "tcp": "514"}

type sender struct {
	messages
	transport  *http.Transport
	address    string
	tls        *tls.Config // nil for plain TCP
	maxMessage int
	// window is the most events on one connection. It shrinks for a receiver that is slow, or hangs up often.
	window int
}

// New returns the sender for syslog. It dials as the transport does, and trusts what that trusts.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	parsed, err := url.Parse(settings.URL)
	if err != nil || strings.Trim(parsed.Path, "/") != "" || parsed.RawQuery != "" {
		return nil, errors.New("url must be tls://HOST:PORT or tcp://HOST:PORT")
	}
	s := &sender{messages: newMessages(settings), transport: transport, window: maxEvents,
		address:    net.JoinHostPort(parsed.Hostname(), cmp.Or(parsed.Port(), defaultPorts[parsed.Scheme])),
		maxMessage: cmp.Or(settings.MaxMessageBytes, defaultMessage)}
	if s.maxMessage < leastMessage || s.maxMessage > largestMessage {
		return nil, errors.New("max_message_bytes must be from 480 to 16,777,216")
	}
	if parsed.Scheme == "tls" {
		s.tls = transport.TLSClientConfig.Clone()
		s.tls.ServerName, s.tls.ClientSessionCache = parsed.Hostname(), tls.NewLRUClientSessionCache(1)
	}
	return s, nil
}

func (s *sender) Limits() target.Limits {
	return target.Limits{Events: s.window, Bytes: maxBytes, Entry: s.maxMessage}
}

func (s *sender) Entry(dst []byte, e *event.Event) []byte { return s.appendMessage(dst, e) }

func frames(messages [][]byte) []byte {
	var out bytes.Buffer
	for _, message := range messages {
		out.Write(append(strconv.AppendInt(out.AvailableBuffer(), int64(len(message)), 10), ' '))
		out.Write(message)
	}
	return out.Bytes()
}

// Send gives each batch a connection of its own. Syslog acknowledges nothing, and a write
// succeeds long before anybody has read it. But a receiver that closes in answer to our
// close has read all that came before, and one that closes with data unread resets.
func (s *sender) Send(ctx context.Context, batch target.Batch) error {
	ctx, cancel := context.WithTimeout(ctx, target.Timeout)
	defer cancel()
	dialled := time.Now()
	conn, err := s.transport.DialContext(ctx, "tcp", s.address)
	if err != nil {
		return target.Unreachable(err)
	}
	defer conn.Close()
	linger := min(leastLinger+2*time.Since(dialled), longestLinger)
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	stream := conn
	if s.tls != nil {
		secure := tls.Client(conn, s.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			return target.Unreachable(err)
		}
		stream = secure
	}
	if err := transfer(stream, frames(batch.Entries), linger); err != nil {
		s.window = max(1, len(batch.Entries)/2)
		failure := target.Unreachable(err)
		if size := len(batch.Entries[0]); len(batch.Entries) == 1 && size > usualLimit {
			failure.Detail += fmt.Sprintf(", on a message of %d bytes; if the receiver takes fewer, set max_message_bytes", size)
		}
		return failure
	}
	s.window = min(2*s.window, maxEvents)
	return nil
}

// usualLimit is the size that RFC 5425 has every receiver take.
const usualLimit = 2048

var errSpoke = errors.New("a syslog receiver sends nothing")

// transfer writes data, and returns nil if the receiver closes only after we have.
func transfer(conn net.Conn, data []byte, linger time.Duration) error {
	ended := make(chan error, 1)
	go func() {
		_, err := io.ReadFull(conn, make([]byte, 1))
		ended <- cmp.Or(err, errSpoke)
	}()
	if _, err := conn.Write(data); err != nil {
		return err
	}
	select {
	case err := <-ended:
		return err
	case <-time.After(linger):
	}
	if err := conn.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		return err
	}
	if err := <-ended; !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
