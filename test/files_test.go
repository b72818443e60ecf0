//go:build long

package test

import (
	"bytes"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/ClickHouse/ch-go/compress"

	"github.com/annal-audit/annal/internal/testkit/check"
)

// filesWith returns the files below a folder that hold a text, as it is or inside ClickHouse's compression.
func filesWith(folder, text string) (found []string) {
	// Files come and go meanwhile, and most are not compressed, so errors mean nothing here.
	_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
		stored, _ := os.ReadFile(path)
		unpacked, _ := io.ReadAll(compress.NewReader(bytes.NewReader(stored)))
		if bytes.Contains(bytes.ToLower(append(unpacked, stored...)), []byte(text)) {
			found = append(found, path)
		}
		return nil
	})
	return found
}

// It waits for ClickHouse's own clean-up, which takes up to a minute.
func TestWhatIsErasedOrExpungedLeavesTheFilesOfAnUpgradedFolder(t *testing.T) {
	t.Parallel()
	var f fixture
	server := unpackFixture(t, "testdata/format1", &f)
	server.Start()
	admin := server.Admin.As(f.Admin)
	auditor := admin.Shell()
	admin.Write(`{"action":"a","actor_email":"quillon@example.com","resource_name":"login-quillon@example.com.pdf","message":"ask Tarragon"}`)
	admin.Do(http.MethodDelete, "holds/"+admin.Get("holds").OK().Each("holds", "id")[0], nil).Want(http.StatusNoContent)
	auditor.Run("verify", "--checkpoint", "earlier").Want(0)

	// The first two were stored by format 1.
	texts := []string{"owner@example.com", "sales report", "quillon", "tarragon"}
	for _, text := range texts {
		if len(filesWith(server.Data, text)) == 0 {
			t.Fatalf("no file has %q to begin with", text)
		}
	}
	auditor.Run("erase", "--email", "owner@example.com").Want(0)
	auditor.Run("erase", "--email", "quillon@example.com").Want(0)
	server.Operator.Shell().Run("expunge", "--query", mine, "--reason", "a leak", "--remove", "Sales report", "--remove", "Tarragon").Want(0, " 0 refused")
	for _, text := range texts {
		eventually(t, "no file has "+text, func() bool { return len(filesWith(server.Data, text)) == 0 })
		check.Equal(t, "events with "+text, admin.Count(`"`+text+`"`), 0)
	}
	auditor.Run("verify", "--checkpoint", "earlier").Want(0, "Expunged, each under a signed note")
}
