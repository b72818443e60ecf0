//go:build long

// Package producers runs other projects' clients, unchanged, against the real binary. They are pinned in testdata,
// and installed in the user's cache folder.
package producers

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// run returns all that a program printed.
func run(t *testing.T, dir string, env []string, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", name, args, err, output)
	}
	return string(output)
}

// nodeProject returns a copy of the scripts that has their packages.
func nodeProject(t *testing.T) string {
	manifest, err := os.ReadFile("testdata/node/package.json")
	harness.Must(t, err)
	cache, err := os.UserCacheDir()
	harness.Must(t, err)
	installed := filepath.Join(cache, "annal-ci", fmt.Sprintf("producers-%.8x", sha256.Sum256(manifest)))
	// npm writes this file last.
	if _, err := os.Stat(filepath.Join(installed, "node_modules", ".package-lock.json")); err != nil {
		harness.Must(t, os.MkdirAll(installed, 0o700))
		harness.Must(t, os.WriteFile(filepath.Join(installed, "package.json"), manifest, 0o600))
		run(t, installed, nil, "npm", "install", "--ignore-scripts", "--no-audit", "--no-fund")
	}
	project := t.TempDir()
	harness.Must(t, os.CopyFS(project, os.DirFS("testdata/node")))
	harness.Must(t, os.Symlink(filepath.Join(installed, "node_modules"), filepath.Join(project, "node_modules")))
	return project
}

func TestTheRealClientsWorkUnchanged(t *testing.T) {
	project, goExporter := nodeProject(t), filepath.Join(t.TempDir(), "exporter")
	run(t, "testdata/go", []string{"GOWORK=off"}, "go", "build", "-ldflags=-w", "-buildvcs=false", "-o", goExporter)
	server := harness.Serve(t, "--clickhouse", harness.Database(t))
	address, producerKey := server.Server().URL, server.Operator.NewProducer().Key
	env := []string{"ANNAL_URL=" + address, "PRODUCER_KEY=" + producerKey, "OPERATOR_KEY=" + server.Operator.Key, "no_proxy=*"}
	stored := func(t *testing.T, tenant string) (harness.Caller, []harness.JSON) {
		reader := server.Operator.For(t).In(tenant)
		reader.Settle()
		reader.Verify()
		check.Lacks(t, "the records", string(reader.Get("records").OK().JSON), "hunter2", " Person", "first@")
		return reader, reader.Search("-source:annal")
	}
	fields := func(e harness.JSON, names string) string {
		var values []string
		for name := range strings.FieldsSeq(names) {
			values = append(values, e.Text(name))
		}
		return strings.Join(values, "|")
	}

	t.Run("WorkOS", func(t *testing.T) {
		run(t, project, env, "node", "workos.js")
		reader, events := stored(t, "org_a")
		check.Equal(t, "actions", harness.Pluck(events, "action"), []string{"document.shared", "document.shared", "team.joined"})
		check.Equal(t, "the first", fields(events[0], "ts actor_id actor_name resource_id resource_name ip user_agent"), "2026-03-14T08:30:00Z|user_1|First Person|doc_1|Plan|203.0.113.7|Firefox")
		check.Equal(t, "by the second target", reader.Count("metadata.target_ids:user_2"), 2)
	})

	t.Run("Retraced", func(t *testing.T) {
		token := strings.TrimSpace(run(t, project, env, "node", "retraced.js"))
		_, events := stored(t, "group_a")
		_, others := stored(t, "group_b")
		check.Equal(t, "events", []int{len(events), len(others)}, []int{5, 4})
		check.Equal(t, "the first", fields(events[0], "ts operation outcome actor_id resource_id ip service message"), "2026-03-14T08:30:00Z|delete|failure|u:1|doc%1|2001:db8::7|web|Deleted the plan")
		viewer := server.Operator.For(t).As(token)
		viewer.In("group_a").Get("events").OK("document.delete")
		viewer.In("group_b").Get("events").Want(http.StatusForbidden)
	})

	for name, command := range map[string][]string{"go": {goExporter}, "node-json": {"node", "otlp.js", "http"}, "node-protobuf": {"node", "otlp.js", "proto"}} {
		t.Run("OpenTelemetry "+name, func(t *testing.T) {
			// The first reply is lost on its way, so the exporter sends again what has been stored.
			var requests atomic.Int64
			target, _ := url.Parse(address)
			proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if requests.Add(1) == 1 {
					w.Header().Set("Retry-After", "1")
					defer w.WriteHeader(http.StatusServiceUnavailable)
					w = httptest.NewRecorder()
				}
				httputil.NewSingleHostReverseProxy(target).ServeHTTP(w, r)
			}))
			defer proxy.Close()
			output := run(t, project, append(env, "TENANT="+name, "OTEL_EXPORTER_OTLP_ENDPOINT="+proxy.URL, "OTEL_EXPORTER_OTLP_COMPRESSION=gzip",
				"OTEL_EXPORTER_OTLP_HEADERS=Authorization=Bearer%20"+producerKey), command[0], command[1:]...)
			check.Holds(t, "what the exporter says", output, "record 1: it has no event name")
			_, events := stored(t, name)
			check.Equal(t, "requests and events", []int{int(requests.Load()), len(events)}, []int{2, 2})
			check.Equal(t, "the named record", fields(events[0], "ts action outcome reason severity message actor_id actor_email ip service metadata.amount"),
				"2026-03-14T08:30:00Z|invoice.void|failure|timeout|error|Voided an invoice|u_1|first@example.com|203.0.113.7|billing|12")
			check.Equal(t, "the record with a map", fields(events[1], "action outcome resource_id service"), "invoice.send|denied|inv_7|billing")
		})
	}
}
