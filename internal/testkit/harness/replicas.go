package harness

import (
	"context"
	"fmt"
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node/chserver"
)

// Replicas stand in for one shard of Replicated tables, which embedded engines cannot write to. Each is a real engine behind a
// front that plays the Keeper's part. They lag as far as they may: one gets another's rows only when it is told to SYSTEM SYNC REPLICA.
// A replica that is down has its front cut. Its rows can still be copied, as the quorum's other replica would have them.
type Replicas struct {
	Fronts []*Front
	// Stopped makes a replica's copier hang.
	Stopped [3]atomic.Bool

	t       testing.TB
	engines []*Engine
	sql     []SQL
	copying sync.Mutex
	// copied has, by replica and table, the state of the source at the last copy.
	copied [3]map[string]string
	// source is the one that was last written to.
	source atomic.Int32
}

// ClusterName is the name of the clusters of tests.
const ClusterName = "audit"

// RemoteServers returns the settings for a cluster. Each shard is the addresses of its replicas, whose user annal has one password.
func RemoteServers(password string, shards ...[]string) string {
	var xml strings.Builder
	for _, replicas := range shards {
		xml.WriteString("<shard><internal_replication>true</internal_replication>")
		for _, address := range replicas {
			host, port, _ := net.SplitHostPort(address)
			fmt.Fprintf(&xml, "<replica><host>%s</host><port>%s</port><user>annal</user><password>%s</password></replica>", host, port, password)
		}
		xml.WriteString("</shard>")
	}
	return "<remote_servers><" + ClusterName + ">" + xml.String() + "</" + ClusterName + "></remote_servers>"
}

// StartReplicas runs three.
func StartReplicas(t testing.TB) *Replicas {
	r := &Replicas{t: t}
	var addresses []string
	for i := range r.Stopped {
		r.copied[i] = map[string]string{}
		r.engines = append(r.engines, NewEngine(t))
		r.Fronts = append(r.Fronts, NewFront(t, nil, func(sent []byte) { r.play(i, sent) }, r.engines[i].Address))
		addresses = append(addresses, r.Fronts[i].Address)
	}
	for _, e := range r.engines {
		e.Config.Password = r.engines[0].Config.Password
		e.Config.Settings = RemoteServers(e.Config.Password, addresses)
		r.sql = append(r.sql, OpenSQL(t, strings.TrimSuffix(e.Start().DSN(), chserver.Database)))
	}
	return r
}

// DSN names all of them.
func (r *Replicas) DSN() string {
	return strings.Replace(r.engines[0].DSN(), r.engines[0].Address, r.Fronts[0].Address+","+r.Fronts[1].Address+","+r.Fronts[2].Address, 1)
}

// Lead is the one that was last written to.
func (r *Replicas) Lead() int { return int(r.source.Load()) }

// LeadDSN names the lead's own tables, past its front.
func (r *Replicas) LeadDSN() string { return r.engines[r.Lead()].DSN() + "_shard" }

var (
	replicatedEngine = regexp.MustCompile(`Replicated(\w*MergeTree)\('/annal/[^']*', '\d+'(?:, )?`)
	syncing          = regexp.MustCompile(`SYSTEM SYNC REPLICA (\w+) LIGHTWEIGHT`)
	writing          = regexp.MustCompile(`INSERT INTO (events|vault|mentions|tombstones|checkpoints|control_copies|key_uses|tree_nodes|segments|boundaries|rejects|expunged)|ALTER TABLE \w+ (DELETE|UPDATE)`)
)

// play changes a statement in place, so that the packet keeps its length.
func (r *Replicas) play(replica int, sent []byte) {
	sent = sent[:min(len(sent), 16<<10)]
	overwrite := func(at []int, text string) { copy(sent[at[0]:at[1]], text+strings.Repeat(" ", at[1]-at[0])) }
	if at := replicatedEngine.FindSubmatchIndex(sent); at != nil {
		overwrite(at, string(sent[at[2]:at[3]])+"(")
	} else if at := syncing.FindSubmatchIndex(sent); at != nil {
		for r.Stopped[replica].Load() && r.t.Context().Err() == nil {
			time.Sleep(20 * time.Millisecond)
		}
		if r.copyTo(replica, string(sent[at[2]:at[3]])) == nil {
			overwrite(at, "SELECT 1 FORMAT Null")
		}
	} else if r.Lead() != replica && writing.Match(sent[:min(len(sent), 1024)]) {
		r.copying.Lock()
		defer r.copying.Unlock()
		r.source.Store(int32(replica))
	}
}

// copyTo makes a replica's table equal to the source's.
func (r *Replicas) copyTo(replica int, table string) error {
	r.copying.Lock()
	defer r.copying.Unlock()
	if r.Lead() == replica {
		return nil
	}
	// The Keeper would not let an insert that is under way commit later than this.
	for range 100 {
		if r.sql[r.Lead()].Try("SELECT throwIf(count() > 0) FROM system.processes WHERE query_kind = 'Insert' AND elapsed > 0.05") == nil {
			break
		}
		time.Sleep(20 * time.Millisecond)
	}
	var state string
	if err := r.sql[r.Lead()].conn.QueryRow(context.Background(), "SELECT toString((?, sum(rows), max(max_block_number), max(data_version))) FROM system.parts WHERE active AND database = ? AND table = ?",
		r.Lead(), chserver.Database+"_shard", table).Scan(&state); err != nil || state == r.copied[replica][table] {
		return err
	}
	if err := r.copyRows(replica, table); err != nil {
		return err
	}
	r.copied[replica][table] = state
	return nil
}

func (r *Replicas) copyRows(replica int, table string) error {
	source, row := r.engines[r.Lead()], "cityHash64(*)"
	if table == "events" {
		row = "cityHash64(tenant_id, sequence_id)"
	}
	own := chserver.Database + "_shard." + table
	theirs := fmt.Sprintf("remote('%s', %s, 'annal', '%s')", source.Address, own, source.Config.Password)
	if err := r.sql[replica].Try(fmt.Sprintf("INSERT INTO %s SELECT * FROM %s WHERE %s GLOBAL NOT IN (SELECT %[3]s FROM %[1]s)", own, theirs, row)); err != nil {
		return err
	}
	if table != "events" && table != "vault" {
		return nil
	}
	row = "cityHash64(tenant_id, " + map[string]string{"events": "sequence_id", "vault": "pseudonym"}[table] + ")"
	var gone []uint64
	if err := r.sql[replica].conn.QueryRow(context.Background(), fmt.Sprintf("SELECT groupArray(%s) FROM %s WHERE %[1]s NOT IN (SELECT %[1]s FROM %[3]s)", row, own, theirs)).Scan(&gone); err != nil || len(gone) == 0 {
		return err
	}
	return r.sql[replica].Try(fmt.Sprintf("ALTER TABLE %s DELETE WHERE %s IN %s", own, row, strings.ReplaceAll(fmt.Sprint(gone), " ", ",")))
}
