package test

import (
	"context"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/harness"
	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/nats-io/nats.go"
)

func projectFile(t testing.TB, name string) string {
	content, err := os.ReadFile(harness.Root(name))
	must(t, err)
	return string(content)
}

// No container runs here. Each service is a process with the command and variables
// that the file gives it, and with loopback in place of the containers' names.
func TestTheComposeFileDescribesAWorkingInstallation(t *testing.T) {
	t.Parallel()
	load := func(secrets types.Mapping) (*types.Project, error) {
		return loader.LoadWithContext(t.Context(), types.ConfigDetails{WorkingDir: harness.Root(""), ConfigFiles: types.ToConfigFiles([]string{harness.Root("docker-compose.yml")}), Environment: secrets})
	}
	if _, err := load(types.Mapping{}); err == nil {
		t.Error("it loads without secrets")
	}
	printed, err := exec.Command(harness.Root("deploy/secrets.sh")).Output()
	must(t, err)
	secrets := types.NewMapping(strings.Fields(string(printed)))
	project, err := load(secrets)
	must(t, err)
	for name, service := range project.Services {
		if service.HealthCheck == nil || slices.ContainsFunc(service.Ports, func(p types.ServicePortConfig) bool { return p.HostIP != "127.0.0.1" }) {
			t.Errorf("%s has no health check, or a port beyond loopback", name)
		}
	}
	translate := func(texts []string, pairs ...string) (translated []string) {
		for _, text := range texts {
			translated = append(translated, strings.NewReplacer(pairs...).Replace(text))
		}
		return translated
	}

	service, monitor := project.Services["nats"], harness.Address()
	broker := harness.StartNATS(t, service.Environment.ToMapping().Values(),
		translate(service.Command, service.Volumes[1].Target, service.Volumes[1].Source, "8222", monitor[len("127.0.0.1:"):])...)
	health := harness.NewCaller(t, "http://"+monitor, "", "")
	eventually(t, "NATS is healthy", func() bool {
		reply, err := health.Try(http.MethodGet, "/jsz", nil)
		return err == nil && strings.Contains(string(reply.JSON), `"sync_always": true`)
	})
	service, engine := project.Services["clickhouse"], harness.NewEngine(t)
	engine.Config.Password = *service.Environment["CLICKHOUSE_PASSWORD"]
	engine.Config.Settings = regexp.MustCompile(`(?s)<clickhouse>(.*)</clickhouse>`).FindStringSubmatch(projectFile(t, "deploy/clickhouse.xml"))[1]
	engine.Start()

	roles := map[string]*harness.Process{}
	for _, name := range []string{"api", "enrich", "sink"} {
		p := harness.NewProcess(t)
		p.Args = project.Services[name].Command
		p.Env = translate(project.Services[name].Environment.ToMapping().Values(), "0.0.0.0:8080", p.Address, "nats:4222", broker.Address, "clickhouse:9000", engine.Address)
		p.Launch()
		roles[name] = p
	}
	metrics := ""
	for name, p := range roles {
		p.Await()
		p.Run(translate(project.Services[name].HealthCheck.Test[2:], "127.0.0.1:8080", p.Address)...).Want(0, "ready")
		written, _ := os.ReadDir(p.Dir)
		equal(t, "files written by "+name, len(written), 0)
		metrics += string(p.Operator.Get("/metrics").JSON)
	}

	publishes := func(user, password, subject string) bool {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		_, err := producerConnection(t, broker.Address, "", nats.UserInfo(user, secrets[password])).Publish(ctx, subject, []byte(`{"action":"plaintext"}`))
		return err == nil
	}
	equal(t, "who may publish", []bool{publishes("producer", "NATS_PRODUCER_PASSWORD", "annal.events.any"), publishes("producer", "NATS_PRODUCER_PASSWORD", "annal.raw.0.batch"),
		publishes("default", "NATS_DEFAULT_TENANT_PASSWORD", "annal.events.default"), publishes("default", "NATS_DEFAULT_TENANT_PASSWORD", "annal.events.any")}, []bool{true, false, true, false})
	operator := roles["api"].Operator.As(secrets["ANNAL_OPERATOR_KEY"])
	operator.Write(`{"action":"http"}`)
	equal(t, "stored", pluck(operator.Search(mine), "action"), []string{"plaintext", "http"})
	operator.Verify()
	roles["sink"].Stop()
	roles["sink"].Run("ready", "--url", roles["sink"].Address).Want(1)

	// The archive's metric is there only with --archive.
	alerts, manual := strings.ReplaceAll(projectFile(t, "deploy/alerts.yml"), "annal_archive_", "annal_verify_"), projectFile(t, "docs/operations.md")
	holds(t, "the metrics", metrics, regexp.MustCompile(`annal_\w+`).FindAllString(alerts, -1)...)
	holds(t, "the manual", manual, regexp.MustCompile(`Annal[A-Z]\w+`).FindAllString(alerts, -1)...)
}

func TestTheListenerServesTLS(t *testing.T) {
	t.Parallel()
	certificate, key := harness.Certificate(t)
	server := harness.Serve(t, "--tls-cert", certificate, "--tls-key", key, "--clickhouse", harness.Database(t))
	server.Run("search").Want(1, "certificate")
	server.Env = append(server.Env, "SSL_CERT_FILE="+certificate)
	server.Piping(`{"action":"a"}`).Run("import", "-").Want(0, "1 new")
}
