package test

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/nats-io/nats.go"

	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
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
		translate(service.Command, service.Volumes[0].Target, t.TempDir(), service.Volumes[1].Target, service.Volumes[1].Source, "8222", monitor[len("127.0.0.1:"):])...)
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
		check.Equal(t, "files written by "+name, len(written), 0)
		metrics += string(p.Operator.Get("/metrics").JSON)
	}

	publishes := func(user, password, subject string) bool {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		_, err := producerConnection(t, broker.Address, "", nats.UserInfo(user, secrets[password])).Publish(ctx, subject, []byte(`{"action":"plaintext"}`))
		return err == nil
	}
	check.Equal(t, "who may publish", []bool{publishes("producer", "NATS_PRODUCER_PASSWORD", "annal.events.any"), publishes("producer", "NATS_PRODUCER_PASSWORD", "annal.raw.0.batch"),
		publishes("default", "NATS_DEFAULT_TENANT_PASSWORD", "annal.events.default"), publishes("default", "NATS_DEFAULT_TENANT_PASSWORD", "annal.events.any")}, []bool{true, false, true, false})
	operator := roles["api"].Operator.As(secrets["ANNAL_OPERATOR_KEY"])
	operator.Write(`{"action":"http"}`)
	check.Equal(t, "stored", pluck(operator.Search(mine), "action"), []string{"plaintext", "http"})
	operator.Verify()
	roles["sink"].Stop()
	roles["sink"].Run("ready", "--url", roles["sink"].Address).Want(1)

	// The archive's metric is there only with --archive.
	alerts, manual := strings.ReplaceAll(projectFile(t, "deploy/alerts.yml"), "annal_archive_", "annal_verify_"), projectFile(t, "docs/operations.md")
	check.Holds(t, "the metrics", metrics, regexp.MustCompile(`annal_\w+`).FindAllString(alerts, -1)...)
	check.Holds(t, "the manual", manual, regexp.MustCompile(`Annal[A-Z]\w+`).FindAllString(alerts, -1)...)
}

func TestTheClusterOverlayGivesThreeReplicasThatEveryRoleKnows(t *testing.T) {
	t.Parallel()
	printed, err := exec.Command(harness.Root("deploy/secrets.sh")).Output()
	must(t, err)
	project, err := loader.LoadWithContext(t.Context(), types.ConfigDetails{WorkingDir: harness.Root(""), Environment: types.NewMapping(strings.Fields(string(printed))),
		ConfigFiles: types.ToConfigFiles([]string{harness.Root("docker-compose.yml"), harness.Root("deploy/cluster/compose.yml")})})
	must(t, err)
	var cluster struct {
		Replicas []string `xml:"remote_servers>audit>shard>replica>host"`
		Keepers  []string `xml:"keeper_server>raft_configuration>server>hostname"`
	}
	must(t, xml.Unmarshal([]byte(projectFile(t, "deploy/cluster/clickhouse.xml")), &cluster))
	check.Equal(t, "the Keepers", cluster.Keepers, []string{"clickhouse", "clickhouse2", "clickhouse3"})
	for i, host := range cluster.Replicas {
		replica := project.Services[host]
		check.Equal(t, "the id and the volumes of "+host, []string{*replica.Environment["KEEPER_ID"], fmt.Sprint(len(replica.Volumes))}, []string{fmt.Sprint(i + 1), "3"})
		for _, name := range []string{"api", "enrich", "sink"} {
			check.Holds(t, "the DSN of "+name, *project.Services[name].Environment["ANNAL_CLICKHOUSE"], host+":9000")
			check.Equal(t, "a tag that several builds would share", project.Services[name].Image, "")
		}
	}
}

func TestTheListenerServesTLS(t *testing.T) {
	t.Parallel()
	certificate, key := harness.Certificate(t)
	server := harness.Serve(t, "--tls-cert", certificate, "--tls-key", key, "--clickhouse", harness.Database(t))
	server.Run("search").Want(1, "certificate")
	server.Env = append(server.Env, "SSL_CERT_FILE="+certificate)
	server.Piping(`{"action":"a"}`).Run("import", "-").Want(0, "1 new")
}

func TestAnEmbeddedInstallationMovesToExternalServersAsTheManualSays(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t)
	id := server.Admin.Write(numbered(600, `{"action":"a","actor_email":"ann@example.com"}`)...)[0]
	server.Run("verify", "--checkpoint", "kept").Want(0)

	throwaway := harness.Start(t)
	throwaway.Stop()
	owner, err := url.Parse(server.Server().ClickHouse)
	must(t, err)
	password, _ := owner.User.Password()
	for _, table := range store.Tables {
		throwaway.SQL().Exec(fmt.Sprintf("INSERT INTO %s SELECT * FROM remote('%s', annal.%[1]s, 'annal', '%[3]s')", table.Name, owner.Host, password))
	}
	server.Stop()

	master, err := datadir.Dir(server.Data).Read(datadir.MasterKey)
	must(t, err)
	storeKey, err := hkdf.Key(sha256.New, []byte(master), nil, "annal jetstream", 32)
	must(t, err)
	broker := harness.StartNATS(t, []string{fmt.Sprintf(`NATS_STORE_KEY="%x"`, storeKey), "NATS_ANNAL_PASSWORD=own", "NATS_PRODUCER_PASSWORD=any", "NATS_DEFAULT_TENANT_PASSWORD=one"},
		"--config", harness.Root("deploy/nats.conf"), "--store_dir", filepath.Join(server.Data, datadir.NATS))
	server.Args = append(server.Args, "--nats", "nats://annal:own@"+broker.Address, "--clickhouse", throwaway.Config.ClickHouse)
	server.Start()
	server.Admin.Write(`{"action":"next","actor_email":"ann@example.com"}`)
	check.Equal(t, "found by address", server.Admin.Count("actor_email:ann@example.com"), 601)
	server.Admin.Get("events/" + id + "/proof").OK()
	server.Run("verify", "--checkpoint", "kept").Want(0, "601 records")
}
