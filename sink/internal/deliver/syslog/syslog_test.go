package syslog

import (
	"bufio"
	"io"
	"net"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

var (
	cefMessage = regexp.MustCompile(`^<110>1 \S+ t annal - [!-~]{1,32} - \x{FEFF}?CEF:0\|Annal\|Annal\|1\|((?:[^|\\]|\\[|\\])*)\|(?:[^|\\]|\\[|\\])*\|3\|(rt=[^\x00-\x1f]*)$`)
	cefKey     = regexp.MustCompile(`(?:^| )(\w+)=`)
	unescape   = strings.NewReplacer(`\\`, `\`, `\=`, "=", `\|`, "|", `\n`, "\n", `\r`, "\r")
)

func TestNoTextCanAddOrChangeAFieldInCEF(t *testing.T) {
	texts := rapid.StringOfN(rapid.RuneFrom([]rune("ab n=|\\\n\r\"é")), 1, 20, -1)
	m := newMessages(target.Settings{Tenant: "t", Options: target.Options{Format: target.CEF}})
	property.Check(t, func(t *rapid.T) {
		e := &event.Event{Severity: event.Info, Action: texts.Draw(t, "action"), Message: texts.Draw(t, "message"), ActorName: texts.Draw(t, "name") + " src=1"}
		message := string(m.appendMessage(nil, e))
		parts := cefMessage.FindStringSubmatch(message)
		if parts == nil || strings.Contains(message, "é") != strings.Contains(message, byteOrderMark) {
			t.Fatalf("malformed: %q", message)
		}
		values, pieces := map[string]string{}, cefKey.Split(parts[2], -1)
		for i, key := range cefKey.FindAllStringSubmatch(parts[2], -1) {
			values[key[1]] = unescape.Replace(pieces[i+1])
		}
		if values["act"] != e.Action || values["msg"] != e.Message || values["annalActorName"] != e.ActorName || values["src"] != "" {
			t.Fatalf("%q reads as %q", message, values)
		}
		if class := unescape.Replace(parts[1]); !strings.ContainsAny(e.Action, "\r\n") && class != e.Action {
			t.Fatalf("the class is %q", class)
		}
	})
}

// receiver returns a sender whose connections are given to handle.
func receiver(t *testing.T, handle func(net.Conn)) target.Sender {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check.Equal(t, "listening", err, nil)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			handle(conn)
			_ = conn.Close()
		}
	}()
	transport, _ := target.NewTransport(true, "")
	sender, err := New(target.Settings{URL: "tcp://" + listener.Addr().String()}, transport)
	check.Equal(t, "the sender's error", err, nil)
	return sender
}

func TestABatchCountsOnlyIfTheReceiverHasReadItAll(t *testing.T) {
	var batch target.Batch
	for range 100 {
		batch.Entries = append(batch.Entries, []byte(strings.Repeat("m", 1000)))
	}
	for name, test := range map[string]struct {
		handle func(net.Conn)
		window int // after it, or zero for a success
	}{
		"reads all":       {func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }, 0},
		"hangs up midway": {func(conn net.Conn) { _, _ = bufio.NewReader(conn).Discard(50_000) }, 50},
		"answers": {func(conn net.Conn) {
			_, _ = io.WriteString(conn, "HTTP/1.1 400 Bad Request\r\n\r\n")
			_, _ = io.Copy(io.Discard, conn)
		}, 50},
	} {
		sender := receiver(t, test.handle)
		check.Equal(t, name+": taken", sender.Send(t.Context(), batch) == nil, test.window == 0)
		if test.window > 0 {
			check.Equal(t, name+": the next batch", sender.Limits().Events, test.window)
		}
	}
}

func TestAFrameHasItsLengthInBytes(t *testing.T) {
	check.Equal(t, "the frames", string(frames([][]byte{[]byte("é"), []byte("a b")})), strconv.Itoa(len("é"))+" é3 a b")
}
