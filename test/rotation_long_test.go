//go:build long

package test

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestARotationOfTheMasterKeyCanBeKilledAndRunAgain(t *testing.T) {
	t.Parallel()
	server := harness.NewProcess(t, "--clickhouse", harness.Database(t))
	server.Env = append(server.Env, "ANNAL_SIGNING_KEY="+strings.Repeat("s", 32), "ANNAL_CLICKHOUSE="+server.Args[2])
	server.Start()
	server.Admin.Write(numbered(50, `{"action":"a","actor_email":"ann@example.com"}`)...)
	server.Run("verify", "--checkpoint", "kept").Want(0)
	server.Run("rotate", "signing").Want(1, "ANNAL_NEW_SIGNING_KEY")
	former := strings.TrimSpace(folderContent(t, filepath.Join(server.Data, datadir.MasterKey)))
	server.Env = append(server.Env, "ANNAL_NEW_MASTER_KEY="+strings.Repeat("m", 32), "ANNAL_NEW_SIGNING_KEY="+strings.Repeat("n", 32))
	server.Run("rotate", "master").Want(1, "stop an embedded one")
	server.Admin.Post("events", `{"action":"on its way"}`).Want(http.StatusAccepted)
	server.Kill()

	for _, sign := range []string{"nats.next", "master.key.next"} {
		rotation := server.Command("rotate", "master")
		must(t, rotation.Start())
		for harness.Alive(rotation.Process.Pid) {
			if _, err := os.Stat(filepath.Join(server.Data, sign)); err == nil {
				break
			}
			time.Sleep(100 * time.Microsecond)
		}
		_ = errors.Join(rotation.Process.Kill(), rotation.Wait())
	}
	for range 2 {
		server.Run("rotate", "master").Want(0, "has been rotated")
		server.Run("rotate", "signing").Want(0, "The verifier key is now")
		server.Env = append(server.Env, "ANNAL_SIGNING_KEY="+strings.Repeat("n", 32))
	}
	withFormer := server.Shell
	withFormer.Env = append(slices.Clone(server.Env), "ANNAL_MASTER_KEY="+former)
	withFormer.Run("serve").Want(1, "not the one")
	server.Start()
	server.Admin.Write(`{"action":"a","actor_email":"ann@example.com"}`)
	check.Equal(t, "events", []int{server.Admin.Count("actor_email:ann@example.com"), server.Admin.Count(mine)}, []int{51, 52})
	server.Run("verify", "--checkpoint", "kept").Want(0)
	own := server.Operator.In("_annal")
	own.Get("checkpoint").OK()
	eventually(t, "both rotations are logged once", func() bool {
		return slices.Equal(pluck(own.Search("action:admin.key.rotate"), "resource_type"), []string{"master_key", "signing_key"})
	})

	// The streams have been drained, and a key and a tenant have come and gone.
	server.Admin.Do(http.MethodDelete, "keys/"+server.Admin.Post("keys", `{"name":"x","scopes":["events.read"]}`).Text("id"), nil).Want(http.StatusNoContent)
	doomed := server.Operator.NewTenant("doomed")
	doomed.Write(`{"action":"a"}`)
	doomed.Verify()
	own.Verify()
	server.Operator.Do(http.MethodDelete, "/v1/tenants/doomed?now=true", nil).Want(http.StatusAccepted)
	eventually(t, "the tenant has been removed", func() bool { return own.Count("action:admin.org.remove") == 1 })
	server.Stop()
	server.Env = append(server.Env, "ANNAL_NEW_MASTER_KEY="+strings.Repeat("o", 32))
	check.Lacks(t, "the output", server.Run("rotate", "master").Want(0).Err, "WARN")
	server.Start()
	server.Admin.Write(`{"action":"a"}`)
	check.Equal(t, "events", server.Admin.Count(mine), 53)
}
