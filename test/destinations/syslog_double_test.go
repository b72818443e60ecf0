package destinations

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"regexp"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

// syslogHeader is RFC 5424's, for the audit facility and a message in UTF-8.
var syslogHeader = regexp.MustCompile(`^<(107|108|110)>1 \d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?Z [!-~]{1,255} [!-~]{1,48} [!-~]{1,128} [!-~]{1,32} - \x{FEFF}`)

// listenForSyslog returns the URL of a receiver that ends a connection at the first frame that is malformed.
func (d *double) listenForSyslog(t *testing.T, certificates []tls.Certificate) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				if !d.syslog(tls.Server(conn, &tls.Config{Certificates: certificates})) {
					_ = conn.(*net.TCPConn).SetLinger(0)
				}
			}()
		}
	}()
	return "tls://" + listener.Addr().String()
}

// syslog reads a connection to its end, and reports false if it is to be reset.
func (d *double) syslog(conn io.Reader) bool {
	var events []harness.JSON
	in := bufio.NewReader(conn)
	for _, err := in.Peek(1); err == nil; _, err = in.Peek(1) {
		var length int
		prefix, _ := in.ReadString(' ')
		if _, err := fmt.Sscanf(prefix, "%d ", &length); err != nil || length > 200_000 {
			return false
		}
		message := make([]byte, length)
		if _, err := io.ReadFull(in, message); err != nil || !syslogHeader.Match(message) {
			return false
		}
		events = append(events, harness.JSON(message[len(syslogHeader.Find(message)):]))
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(events) == 0 {
		return true
	}
	if d.meddle != nil && d.meddle() != 0 {
		d.keep("", events[:len(events)/2])
		return false
	}
	d.keep("", events)
	return d.lose == nil || !d.lose()
}
