//go:build long

package test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/nats-io/nats.go/jetstream"
)

func TestASetUpThatWouldLoseRecordsIsRefusedWithItsCure(t *testing.T) {
	t.Parallel()
	engine, other := harness.NewEngine(t), harness.NewEngine(t)
	other.Config.Password = engine.Config.Password
	engine.Start()
	other.Start()
	serve := func(dsn string, flags ...string) harness.Result {
		return harness.NewProcess(t).Run(append([]string{"serve", "--clickhouse", dsn}, flags...)...)
	}
	balancer := harness.NewFront(t, nil, nil, engine.Address, other.Address)
	for _, address := range []string{balancer.Address, engine.Address + "," + other.Address} {
		serve(strings.Replace(engine.DSN(), engine.Address, address, 1)).Want(1, "leads to changing ClickHouse servers", "name one server")
	}

	// The user gets the grants of the manual, and nothing more, behind TLS with a client certificate.
	harness.OpenSQL(t, strings.TrimSuffix(engine.DSN(), "annal")).Exec("CREATE DATABASE own")
	grant := func(statements ...string) {
		engine.Kill()
		queries := "<query>GRANT SELECT, INSERT, CREATE TABLE, CREATE VIEW ON own.*</query><query>" + strings.Join(statements, "</query><query>") + "</query>"
		must(t, os.MkdirAll(filepath.Join(engine.Config.Dir, "users.d"), 0o700))
		must(t, os.WriteFile(filepath.Join(engine.Config.Dir, "users.d", "limited.xml"), []byte("<clickhouse><users><limited><password>pw</password><grants>"+
			strings.ReplaceAll(queries, " TO limited", "")+"</grants></limited></users></clickhouse>"), 0o600))
		engine.Start()
	}
	grant("GRANT SELECT ON system.one")
	certificate, key := harness.Certificate(t)
	pair, err := tls.LoadX509KeyPair(certificate, key)
	must(t, err)
	secure := harness.NewFront(t, &tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAnyClientCert}, nil, engine.Address)
	dsn, flags := "clickhouse://limited:pw@"+secure.Address+"/own", []string{"--clickhouse-ca", certificate, "--clickhouse-cert", certificate, "--clickhouse-key", key}
	serve(dsn, flags[:2]...).Want(1, "cannot use ClickHouse")
	refusal := serve(dsn, flags...).Want(1, "lacks grants", "GRANT SELECT ON system.processes TO limited;")
	cure := regexp.MustCompile(`GRANT [^;]*`).FindAllString(refusal.Err, -1)
	for _, statement := range cure {
		check.Holds(t, "the manual", projectFile(t, "docs/deployment.md"), strings.NewReplacer("own.", "annal.", "limited", "annal").Replace(statement))
	}
	grant(cure...)
	server := harness.Serve(t, append([]string{"--clickhouse", dsn}, flags...)...)
	const person = `{"action":"a","actor_email":"ann@example.com","idempotency_key":"k","ts":"2026-03-01T08:00:00Z"}`
	server.Admin.Write(append(numbered(300, `{"action":"b","actor_email":"u#@example.com"}`), person)...)
	server.Admin.Post("events?wait=true", person).Want(http.StatusCreated, `"duplicates":1`)
	server.Admin.Post("erasures", `{"email":"ann@example.com"}`).OK(`"erased":1`)
	server.Admin.Verify()
	server.Run("retention", "run").Want(0)
	server.Run("backup", "-o", "copy").Want(0)

	// Ingest needs only NATS.
	secure.Cut(true)
	server.Kill()
	server.Start()
	server.Admin.Post("events", `{"action":"meanwhile"}`).Want(http.StatusAccepted)
	server.Admin.Get("events").Want(http.StatusServiceUnavailable)
	secure.Cut(false)
	server.Admin.Settle()
	check.Equal(t, "events from the outage", server.Admin.Count("action:meanwhile"), 1)
}

func TestASingleNATSServerWithoutMemoryCanRestartAndBeCompacted(t *testing.T) {
	t.Parallel()
	files := harness.NewShell(t)
	broker := harness.StartNATS(t, nil, "--config", filepath.Join(files.Dir, files.File("nats.conf", "jetstream {max_memory_store: 0}\n")))
	address, dsn := "nats://"+broker.Address, harness.Database(t)
	first, second := harness.NewRole(t, "ingest,enrich,sink,query", address, dsn), harness.NewRole(t, "ingest,enrich,sink,query", address, dsn)
	first.Start()
	second.Start()
	made := second.Admin.Post("destinations", `{"type":"s3","url":"s3://bucket","token":"a:b","region":"eu-west-1","paused":true}`).Want(http.StatusCreated)
	second.Admin.Do(http.MethodDelete, "destinations/"+made.Text("id"), nil).Want(http.StatusNoContent)
	bucket, err := producerConnection(t, broker.Address, "").KeyValue(t.Context(), "ANNAL_DESTINATIONS")
	must(t, err)
	must(t, bucket.PurgeDeletes(t.Context(), jetstream.DeleteMarkersOlderThan(-1)))

	broker.Kill()
	broker.Start()
	second.Admin.Settle()
	first.Kill()
	producer := second.Operator.NewProducer()
	for i := range 8 {
		producer.In(fmt.Sprint("t", i)).Write(`{"action":"a"}`)
	}
	first.Start()
	first.Admin.Get("destinations").OK(`"destinations":[]`)
}

func TestAProcessDoesNotStartBesideOneOfFormat1(t *testing.T) {
	t.Parallel()
	broker := harness.StartNATS(t, nil, "--jetstream")
	members, err := producerConnection(t, broker.Address, "").CreateKeyValue(t.Context(), jetstream.KeyValueConfig{Bucket: "ANNAL_MEMBERS"})
	must(t, err)
	_, err = members.Put(t.Context(), "sink.1", nil)
	must(t, err)
	harness.NewRole(t, "ingest", broker.Address, harness.Database(t)).Run("serve").Want(1, "stop every process")
}
