package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/nats-io/nats.go/jetstream"
)

func TestAnnalsNATSAccountAloneMakesNoKeyLiftsNoHoldAndShortensNoRetention(t *testing.T) {
	t.Parallel()
	broker, ctx := harness.StartNATS(t, nil, "--jetstream"), t.Context()
	site := harness.Start(t, func(cfg *node.Config) { cfg.NATS.URL = "nats://" + broker.Address })
	bucket := func(name string) jetstream.KeyValue {
		opened, err := producerConnection(t, broker.Address, "").KeyValue(ctx, "ANNAL_"+name)
		must(t, err)
		return opened
	}
	tenants, keys, keyring := bucket("TENANTS"), bucket("KEYS"), bucket("KEYRING")
	read := func(from jetstream.KeyValue, key string) string {
		entry, err := from.Get(ctx, key)
		must(t, err)
		return string(entry.Value())
	}
	put := func(into jetstream.KeyValue, key, value string) {
		_, err := into.PutString(ctx, key, value)
		must(t, err)
	}
	admin := site.Operator.NewTenant("t")
	admin.Do(http.MethodPut, "retention", `{"retention_days":1}`).OK()
	leaked := admin.Post("keys", `{"name":"leaked","scopes":["events.read"]}`).Want(http.StatusCreated)
	oldTenant, oldKey := read(tenants, "t"), read(keys, leaked.Text("id"))
	admin.Do(http.MethodPut, "retention", `{"retention_days":900}`).OK()
	admin.Post("holds", `{"reason":"case 7"}`).Want(http.StatusCreated)
	admin.Do(http.MethodDelete, "keys/"+leaked.Text("id"), nil).Want(http.StatusNoContent)
	made := &access.Key{Tenant: "t", Name: "made", Type: access.SecretType, Scopes: access.Scopes}
	secret := made.Mint()

	for name, attack := range map[string]func(){
		"unsigned": func() {
			put(keys, made.ID, `{"version":1,"value":`+marshal(made)+`}`)
			put(tenants, "t", `{"version":1,"value":`+string(harness.JSON(oldTenant).At("value"))+`}`)
			must(t, keyring.Purge(ctx, "signed")) // as if it were from format 1
		},
		"edited": func() {
			put(keys, made.ID, oldKey)
			put(tenants, "t", strings.Replace(read(tenants, "t"), `"holds"`, `"other"`, 1))
		},
		"put back": func() {
			put(keys, leaked.Text("id"), oldKey)
			put(tenants, "t", oldTenant)
		},
		"deleted": func() { must(t, tenants.Purge(ctx, "t")) },
	} {
		for _, restart := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " with a restart ", restart), func(t *testing.T) {
				if restart {
					site.Stop()
				}
				if attack(); restart {
					site.Restart()
				}
				admin := admin.For(t)
				admin.Get("holds").OK("case 7")
				admin.Get("retention").OK(`"retention_days":900`)
				admin.Post("erasures", `{"email":"ann@example.com"}`).Want(http.StatusConflict)
				admin.As(secret).Get("events").Want(http.StatusUnauthorized)
				admin.As(leaked.Text("secret")).Get("events").Want(http.StatusUnauthorized)
				admin.Do(http.MethodPatch, "settings", `{"ip":"keep"}`).OK()
				check.Holds(t, "the stored tenant", read(tenants, "t"), "case 7")
			})
		}
	}
	check.Holds(t, "the log", site.Log.String(), "someone else can use Annal's NATS account")
}
