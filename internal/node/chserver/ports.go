package chserver

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
)

// choosePorts fills in the ports that cfg leaves open. It prefers those of the
// last start, so that a dashboard which reads the SQL view keeps working.
func choosePorts(cfg *Config) error {
	file := filepath.Join(cfg.Dir, "ports")
	var last [2]int
	if saved, err := os.ReadFile(file); err == nil {
		_, _ = fmt.Sscan(string(saved), &last[0], &last[1])
	}
	for i, port := range []*int{&cfg.Port, &cfg.HTTPPort} {
		listener, err := reserve(*port, last[i])
		if err != nil {
			return fmt.Errorf("no port for embedded ClickHouse (%w); choose others with --clickhouse-port and --clickhouse-http-port", err)
		}
		defer listener.Close()
		*port = listener.Addr().(*net.TCPAddr).Port
	}
	return os.WriteFile(file, fmt.Appendln(nil, cfg.Port, cfg.HTTPPort), 0o600)
}

// reserve listens on wanted, or else on last or a free port. Free ports come
// from below the range that the kernel hands to outgoing connections, or one of
// those could take the port while the engine restarts.
func reserve(wanted, last int) (listener net.Listener, err error) {
	if wanted != 0 {
		return net.Listen("tcp", loopback(wanted))
	}
	for port, tries := last, 0; tries < 100; port, tries = 20000+rand.IntN(12000), tries+1 {
		if port == 0 {
			continue
		}
		if listener, err = net.Listen("tcp", loopback(port)); err == nil {
			break
		}
	}
	return listener, err
}
