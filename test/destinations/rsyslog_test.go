//go:build long

package destinations

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// rsyslogConfig writes a line for each message: what rsyslog has made of its header, and its content.
const rsyslogConfig = `global(maxMessageSize="200k" defaultNetstreamDriverCAFile=%[1]q defaultNetstreamDriverCertFile=%[1]q defaultNetstreamDriverKeyFile=%[2]q)
module(load="imtcp" %[3]s)
main_queue(queue.type="Direct")
input(type="imtcp" address="127.0.0.1" port=%[4]q ruleset="audit")
template(name="parts" type="string" string="%%syslogfacility%% %%syslogseverity-text%% %%timereported:::date-rfc3339%% %%hostname%% %%app-name%% %%msgid%%\t%%msg%%\n")
ruleset(name="audit") { action(type="omfile" file=%[5]q template="parts") }
`

// An rsyslog is the real server, on loopback.
type rsyslog struct {
	t                        *testing.T
	address, ca, config, log string
	cmd                      *exec.Cmd
}

func startRsyslog(t *testing.T, scheme string) *rsyslog {
	dir := t.TempDir()
	certificate, key := harness.Certificate(t)
	ca, err := os.ReadFile(certificate)
	must(t, err)
	r := &rsyslog{t: t, address: harness.Address(), ca: string(ca), config: filepath.Join(dir, "rsyslog.conf"), log: filepath.Join(dir, "audit.log")}
	_, port, _ := net.SplitHostPort(r.address)
	driver := map[string]string{"tls": `streamDriver.name="gtls" streamDriver.mode="1" streamDriver.authMode="anon"`}[scheme]
	must(t, os.WriteFile(r.config, fmt.Appendf(nil, rsyslogConfig, certificate, key, driver, port, r.log), 0o600))
	r.start()
	t.Cleanup(r.stop)
	return r
}

func (r *rsyslog) start() {
	r.cmd = exec.Command("/usr/sbin/rsyslogd", "-n", "-f", r.config, "-iNONE")
	r.cmd.Stderr = r.t.Output()
	must(r.t, r.cmd.Start())
	eventually(r.t, "rsyslog listens", func() bool { return harness.Listens(r.address) })
}

func (r *rsyslog) stop() {
	_ = r.cmd.Process.Signal(syscall.SIGTERM)
	_ = r.cmd.Wait()
}

// await returns the headers and the contents, once there are so many.
func (r *rsyslog) await(count int) (headers, contents []string) {
	var text []byte
	eventually(r.t, fmt.Sprint("rsyslog has written ", count, " lines"), func() bool {
		text, _ = os.ReadFile(r.log)
		return strings.Count(string(text), "\n") >= count
	})
	for line := range strings.Lines(string(text)) {
		header, content, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		headers, contents = append(headers, header), append(contents, strings.TrimPrefix(content, "\uFEFF"))
	}
	return headers, contents
}

func TestRsyslogGetsEachEventWholeAndOnceAcrossItsRestart(t *testing.T) {
	t.Parallel()
	forEach(t, []string{"tls", "tcp"}, func(t *testing.T, scheme string) {
		admin, r := harness.Tenant(t), startRsyslog(t, scheme)
		created := admin.Post("destinations", map[string]string{"type": "syslog", "url": scheme + "://" + r.address, "ca_certificate": r.ca, "q": "-source:annal"})
		path := "destinations/" + created.Want(http.StatusCreated).Text("id")
		admin.Write(`{"action":"user.login","ts":"2026-03-01T08:00:00.123456789Z","severity":"error","message":"två\n12 <0>1 forged"}`,
			`{"action":"no spaces in a header","ts":"1970-01-01T00:00:00Z","message":"`+strings.Repeat("long ", 39_000)+`"}`)
		admin.Write(numbered(3000, `{"action":"a"}`)...)
		awaitStatus(t, admin, path, "lag", "0")
		r.await(3002)
		r.stop()
		admin.Write(numbered(100, `{"action":"b"}`)...)
		awaitStatus(t, admin, path, "status", "retrying").OK("connection refused")
		r.start()
		awaitStatus(t, admin, path, "lag", "0")
		headers, contents := r.await(3102)
		check.Equal(t, "the headers", headers[:2], []string{"13 err 2026-03-01T08:00:00.123456Z " + admin.Tenant + " annal user.login", "13 info 1970-01-01T00:00:00.000000Z " + admin.Tenant + " annal -"})
		exported := admin.NewKey("events.read").Get("export", "q", "-source:annal").OK().Lines()
		check.Equal(t, "messages", len(contents), len(exported))
		for _, e := range exported {
			if i := e.Int("sequence_id") - 2; contents[i] != string(e) {
				t.Fatalf("rsyslog has %.300s in place of %.300s", contents[i], e)
			}
		}
	})
}

func TestRsyslogGetsCEFAndRefusesAPlainConnectionToItsTLSPort(t *testing.T) {
	t.Parallel()
	admin, r := harness.Tenant(t), startRsyslog(t, "tls")
	created := admin.Post("destinations", map[string]string{"type": "syslog", "url": "tcp://" + r.address, "ca_certificate": r.ca, "format": "cef", "q": "-source:annal"})
	path := "destinations/" + created.Want(http.StatusCreated).Text("id")
	ids := admin.Write(`{"action":"a|b","outcome":"denied","ip":"203.0.113.7","message":"x=1\nsrc=10.0.0.1"}`)
	awaitStatus(t, admin, path, "status", "retrying").OK(`"delivered":0`)
	admin.Do(http.MethodPatch, path, `{"url":"tls://`+r.address+`"}`).OK()
	_, contents := r.await(1)
	check.Holds(t, "the message", contents[0], `CEF:0|Annal|Annal|1|a\|b|a\|b|6|rt=`, " src=203.0.113.7 ", " externalId="+ids[0], ` msg=x\=1\nsrc\=10.0.0.1 `)
}
