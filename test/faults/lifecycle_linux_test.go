//go:build long

package faults

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// interrupt kills a command at a random moment.
func (r *run) interrupt(shell harness.Shell, args ...string) {
	cmd := shell.Command(args...)
	must(r.t, cmd.Start())
	time.Sleep(time.Duration(r.Int64N(int64(500 * time.Millisecond))))
	_ = errors.Join(cmd.Process.Kill(), cmd.Wait())
}

// backUp makes a backup under load, and audits a restore of it on new servers.
func (r *run) backUp() {
	before, shell := r.ledger.Now(), r.roles["query"][0].Operator.Shell()
	shell.Run("backup", "-o", "copy").Want(0)
	file := filepath.Join(shell.Dir, "copy")
	defer os.Remove(file)
	if !r.t.Run("restored", func(t *testing.T) {
		p := harness.NewRole(t, "ingest,enrich,sink,query", "nats://"+harness.StartNATS(t, nil, "--jetstream").Address, harness.Database(t), "--verify-every", "0")
		p.Env = append(p.Env, "ANNAL_MASTER_KEY="+r.master, "FAULTS_CLOCK_OFFSET="+filepath.Join(r.dir, "clock"), tuned(t))
		p.Run("restore", file).Want(0)
		p.Start()
		before.Settle(p.Operator)
		before.Audit(t, p.Operator)
	}) {
		r.t.FailNow()
	}
}

// rotateSigning ends with an auditor who has only the first key.
func (r *run) rotateSigning() {
	auditor := r.roles["query"][0].Operator.In("t2").Shell()
	r.interrupt(auditor, "rotate", "signing")
	auditor.Run("rotate", "signing").Want(0)
	r.settle()
	auditor.Run("export", "action:a0", "--format", "bundle", "-o", "bundle").Want(0)
	auditor.Run("verify", "--bundle", "bundle", "--verifier-key", r.firstKey).Want(0)
}

// rotateMaster is killed, runs again, and then restarts the processes one at a time, as an upgrade does.
func (r *run) rotateMaster() {
	r.master = fmt.Sprintf("%032x", rand.Uint64())
	r.operator.Env = append(r.operator.Env, "ANNAL_NEW_MASTER_KEY="+r.master)
	r.interrupt(r.operator, "rotate", "master")
	r.operator.Run("rotate", "master").Want(0)
	r.operator.Env = append(r.operator.Env, "ANNAL_MASTER_KEY="+r.master)
	for _, p := range r.processes() {
		check.Equal(r.t, "the exit code", p.Stop(), 0)
		p.Env = append(p.Env, "ANNAL_MASTER_KEY="+r.master)
		p.Start()
	}
}

// deleteTenant removes one whose events keep coming, and kills a sink meanwhile.
func (r *run) deleteTenant() {
	id := fmt.Sprint("doomed", r.Uint32())
	operator := r.roles["query"][0].Operator
	events := harness.Numbered(100, `{"action":"a","actor_email":"user#@example.com"}`)
	operator.Post("/v1/tenants", `{"id":"`+id+`"}`).Want(http.StatusCreated)
	r.roles["ingest"][1].Operator.In(id).Write(events...)
	publish := func() { harness.OverNATS(r.producer)(id, strings.Join(events, "\n")) }
	publish()
	operator.Do(http.MethodDelete, "/v1/tenants/"+id+"?now=true", nil).Want(http.StatusAccepted)
	publish()
	time.Sleep(time.Duration(r.Int64N(int64(time.Second))))
	kill("sink")(r)
	harness.Eventually(r.t, "the tenant has been removed", func() bool {
		publish()
		return operator.In("_annal").Count("action:admin.org.remove resource_id:"+id) == 1
	})
	r.settle()
	sql := r.sql()
	for _, table := range store.Tables[:len(store.Tables)-1] {
		check.Equal(r.t, "rows in "+table.Name, sql.Int("SELECT count() FROM "+table.Name+" WHERE tenant_id = '"+id+"'"), 0)
	}
}
