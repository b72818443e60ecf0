package test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const retracedPath = "/publisher/v1/project/any"

func retracedEvent(group string) string {
	return fmt.Sprintf(`{"action":"doc.view","crud":"r","group":{"id":%q},"actor":{"id":"u:1","name":"Some Person"},"target":{"id":"d\"1"},"fields":{"password":"hunter2"}}`, group)
}

func TestRetracedEventsAreStoredAllOrNoneWithTheHashOfWhatWasSent(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	client, sent := admin.As("").With("Authorization", "token="+admin.Key), retracedEvent(admin.Tenant)
	reply := client.Post(retracedPath+"/event", sent).Want(http.StatusCreated)
	check.Equal(t, "the hash", reply.Text("hash"), fmt.Sprintf("%x", sha256.Sum256([]byte(reply.Text("id")+`:doc.view:d"1:u%3A1:`+admin.Tenant+"::0:0:password=hunter2;"))))
	ids := client.Post(retracedPath+"/event/bulk", `{"events":[`+sent+`,{"action":"no.group"}]}`).Want(http.StatusCreated).Each("", "id")
	refusal := client.Post(retracedPath+"/event/bulk", `{"events":[`+sent+`,{"crud":"r"},{"action":"a","actor":{"name":"n"}},{"action":"a","crud":"x"},7]}`).Want(http.StatusBadRequest, "nothing was stored", "actor.id is required")
	check.Equal(t, "the bad ones", refusal.Each("invalid", "index"), []string{"1", "2", "3", "4"})
	admin.Settle()
	records := admin.Get("records").OK()
	check.Equal(t, "stored", pluck(records.Lines(), "id"), append([]string{reply.Text("id")}, ids...))
	check.Lacks(t, "the records", string(records.JSON), "hunter2", "Person")
}

func TestARetracedViewerTokenIsNoStrongerThanItsMaker(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(retracedEvent(admin.Tenant), `{"action":"other"}`)
	viewer := func(maker harness.Caller, parameters ...string) harness.Caller {
		client := maker.As("").With("Authorization", "Token token="+maker.Key)
		return admin.As(client.Get(retracedPath+"/viewertoken", append(parameters, "group_id", admin.Tenant, "actor_id", "u:1")...).Want(http.StatusCreated, "/#tenant=").Text("token"))
	}
	viewer(admin, "is_admin", "true").Get("events").OK("Some Person")
	for _, plain := range []harness.Caller{viewer(admin, "is_admin", "false"), viewer(admin.NewKey("events.read"), "is_admin", "true")} {
		check.Lacks(t, "the events", string(plain.Get("events").OK("doc.view").JSON), "Some Person")
		plain.Get("keys").Want(http.StatusForbidden)
		plain.Get(retracedPath + "/viewertoken").Want(http.StatusForbidden)
	}
	check.Equal(t, "of one target", pluck(viewer(admin, "target_id", `d"1`).Search(""), "action"), []string{"doc.view"})
	admin.Get(retracedPath+"/viewertoken", "group_id", "another").Want(http.StatusForbidden)
	admin.Settle()
	check.Equal(t, "logged", admin.Count("action:auth.viewer_token.create"), 4)
}
