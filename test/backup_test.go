package test

import (
	"errors"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestABackupRestoresKeysAndGoesOnWithTheChain(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t)
	reader := server.Admin.NewKey("events.read")
	server.Admin.Write(numbered(500, `{"action":"a","actor_email":"ann@example.com"}`)...)
	server.Run("verify", "--checkpoint", "older").Want(0)
	server.Admin.Post("events", `{"action":"last"}`).Want(http.StatusAccepted)
	server.Kill()
	server.Run("backup", "-o", "copy", "--with-keys").Want(0, "holds the master key")
	server.Start()
	server.Admin.Write(numbered(5, `{"action":"lost"}`)...)
	server.Run("verify", "--checkpoint", "newer").Want(0)
	server.Stop()

	server.Run("restore", "copy").Want(1, "is not empty")
	must(t, os.RemoveAll(server.Data))
	early := server.Command("restore", "copy")
	must(t, early.Start())
	for !datadir.Dir(server.Data).IsInstallation() && harness.Alive(early.Process.Pid) {
		time.Sleep(time.Millisecond)
	}
	_ = errors.Join(early.Process.Kill(), early.Wait())
	server.Run("serve").Want(1, "cut short")
	whole := server.Read("copy")
	server.Run("restore", server.File("cut", whole[:len(whole)-20])).Want(1, "cannot be read")
	server.Run("serve").Want(1, "cut short")
	server.Run("backup", "-o", "other").Want(1, "cut short")
	server.Run("backup", "-o", "-").Want(1, "-o needs a file")
	for key, refusal := range map[string]string{strings.Repeat("m", 32): "cut short", strings.Repeat("m", 32) + "\r": "line ending"} {
		rotating := server.Shell
		rotating.Env = append(slices.Clone(server.Env), "ANNAL_NEW_MASTER_KEY="+key)
		rotating.Run("rotate", "master").Want(1, refusal)
	}
	server.Run("restore", "copy").Want(0)
	server.Start()
	server.Admin.Write(`{"action":"next"}`)
	check.Equal(t, "the end of the chain", pluck(reader.Get("records", "from_sequence", "502").OK().Lines(), "action"), []string{"last", "admin.restore", "next"})
	check.Equal(t, "found by address", server.Admin.Count("actor_email:ann@example.com"), 500)
	server.Run("verify", "--checkpoint", "older").Want(0)
	server.Run("verify", "--checkpoint", "newer").Want(1, "rolled back")
}
