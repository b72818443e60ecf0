package natsserver

import (
	"context"
	"errors"
	"io"
	"net"
	"time"
)

// A Pace returns once some more bytes may be taken from a producer, or ctx has ended.
type Pace func(ctx context.Context, bytes int)

// accept joins each producer's connection to the server, until the listener is closed. The server
// would read at any rate if it listened itself, and it keeps what it has written lately in memory.
func (s *Server) accept(ctx context.Context, pace Pace) {
	for {
		producer, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(100 * time.Millisecond) // out of file descriptors
			continue
		}
		inside, err := s.nats.InProcessConn()
		if err != nil {
			_ = producer.Close()
			continue
		}
		go pass(producer, inside, func(int) {})
		go pass(inside, producer, func(bytes int) { pace(ctx, bytes) })
	}
}

// pass copies until either side fails, and then closes to. Its buffer grows with the traffic, since most connections are idle.
func pass(to io.WriteCloser, from io.Reader, pace func(bytes int)) {
	const leastBuffer, mostBuffer = 1 << 10, 64 << 10
	defer to.Close()
	for buffer := make([]byte, leastBuffer); ; {
		n, readErr := from.Read(buffer)
		pace(n)
		if _, err := to.Write(buffer[:n]); err != nil || readErr != nil {
			return
		}
		if n == len(buffer) && n < mostBuffer {
			buffer = make([]byte, 2*n)
		}
	}
}
