package producer_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/netip"
	"os"
	"time"

	"github.com/annal-audit/annal/ingest/producer"
	"github.com/nats-io/nats.go"
)

func Example() {
	audit, err := producer.New(producer.Config{Transport: producer.HTTP(os.Getenv("ANNAL_URL"), os.Getenv("ANNAL_KEY"), nil), Service: "billing"})
	if err != nil {
		log.Fatal(err)
	}
	err = audit.Publish(context.Background(), producer.Event{
		Action: "invoice.update", Outcome: producer.Success, ActorID: "user-123", ResourceType: "invoice", ResourceID: "inv-7",
		Before: map[string]int{"total": 100}, After: map[string]int{"total": 90},
	})
	fmt.Println(err)
	// Output: <nil>
}

func ExampleProducer_Enqueue() {
	conn, err := nats.Connect(os.Getenv("NATS_URL"), nats.Token(os.Getenv("ANNAL_KEY")), nats.MaxReconnects(-1))
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	audit, _ := producer.New(producer.Config{Transport: producer.NATS(conn), OnError: func(e producer.Event, err error) {
		log.Printf("the event %s may be lost: %v", e.IdempotencyKey, err)
	}})
	for _, tenant := range []string{"acme", "globex"} {
		if err := audit.Enqueue(context.Background(), producer.Event{Tenant: tenant, Action: "report.send"}); err != nil {
			log.Print(err)
		}
	}
	fmt.Println(audit.Close(context.Background()))
	// Output: <nil>
}

func ExampleMiddleware() {
	audit, _ := producer.New(producer.Config{Transport: producer.HTTP(os.Getenv("ANNAL_URL"), os.Getenv("ANNAL_KEY"), nil)})
	mux := http.NewServeMux()
	mux.HandleFunc("DELETE /reports/{id}", func(w http.ResponseWriter, r *http.Request) {
		// The event gets the client's address, its user agent and the request's id.
		if err := audit.Publish(r.Context(), producer.Event{Action: "report.delete", ResourceID: r.PathValue("id")}); err != nil {
			http.Error(w, "the action could not be logged", http.StatusServiceUnavailable)
		}
	})
	http.Handle("/", producer.Middleware(netip.MustParsePrefix("10.0.0.0/8"))(mux))
}

func ExampleLumi() {
	audit, _ := producer.New(producer.Config{Transport: producer.Lumi(nil), Tenant: "acme"})
	_ = audit.Publish(context.Background(), producer.Event{
		Time: time.Date(2026, 3, 1, 8, 0, 0, 0, time.UTC), Action: "survey.delete", Category: "delete", Outcome: producer.Success,
		ActorType: "oidc_user", ActorID: "user-123", ResourceType: "survey", ResourceID: producer.Pseudonym("spring-poll"),
	})
	// Output: {"actor_type":"oidc_user","actor_user_ref":"id:fcdec6df4d44","audit_category":"delete","audit_event":"survey.delete","audit_operation":"delete","audit_outcome":"success","audit_schema":"lumi.audit.v1","org_id":"acme","resource_id":"id:c2e3d0ae30ed","resource_id_pseudonymized":true,"resource_type":"survey","time":"2026-03-01T08:00:00Z"}
}
