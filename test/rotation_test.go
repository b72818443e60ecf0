package test

import (
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAnAuditorWithTheFirstKeyVerifiesWhatLaterKeysSign(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.Archive.Location, cfg.Jobs.ArchiveEvery = folder, 50*time.Millisecond })
	admin := site.Operator.NewTenant("t", `"plan":"free"`)
	auditor, first := admin.Shell(), string(admin.Get("/v1/verifier-key").JSON)
	admin.Archived(`{"action":"old"}`)
	site.Travel(31 * day)
	admin.Archived(`{"action":"a"}`)
	site.RunRetention().OK(`"result":"ok"`)
	auditor.Run("verify", "--checkpoint", "kept", "--verifier-key", first).Want(0)
	auditor.Run("export", "--format", "bundle", "-o", "earlier").Want(0)

	for range 2 {
		site.Operator.Shell().Run("rotate", "signing").Want(0, "The verifier key is now")
		admin.Archived(`{"action":"b"}`)
	}
	latest := string(admin.Get("/v1/verifier-key").JSON)
	check.Equal(t, "the key has changed", latest != first, true)
	site.Restart()
	auditor = auditor.At(admin)
	auditor.File("newest", string(admin.Get("checkpoint").OK().JSON))
	auditor.Run("export", "--format", "bundle", "-o", "later").Want(0)
	for _, key := range []string{first, latest} {
		for _, kept := range []string{"kept", "newest"} {
			auditor.Run("verify", "--bundle", "later", "--complete", "--checkpoint", kept, "--verifier-key", key).Want(0, "extends the kept one")
		}
	}
	auditor.Run("verify", "--checkpoint", "kept", "--verifier-key", first).Want(0)
	auditor.Run("verify", "--archive", folder, "--verifier-key", first).Want(0)
	check.Equal(t, "logged rotations", site.Operator.In("_annal").Count("action:admin.key.rotate"), 2)

	// Whoever has stolen the first key gains nothing with an auditor who holds the latest.
	header, _, _ := strings.Cut(auditor.Read("later"), "\n")
	_, keys, _ := strings.Cut(header, `,"keys":`)
	auditor.Run("verify", "--bundle", auditor.File("stolen", strings.Replace(auditor.Read("earlier"), "}\n", `,"keys":`+keys+"\n", 1)), "--verifier-key", latest).Want(1, "has replaced")
	auditor.Run("verify", "--bundle", auditor.File("bare", strings.Replace(auditor.Read("later"), `,"keys":`+keys, "}", 1)), "--verifier-key", first).Want(1, "not signed")
	auditor.Run("verify", "--bundle", "later", "--verifier-key", first, "--tenant", "other").Want(1, `not of "other"`)
	stranger := string(harness.Tenant(t).Get("/v1/verifier-key").JSON)
	auditor.Run("verify", "--bundle", "later", "--verifier-key", stranger).Want(1, "do not lead to the verifier key")
}
