package verifier

import (
	"context"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const (
	// Each write costs NATS an fsync, so a partition's tenants share this many values.
	shardsPerPartition = 256
	// saveEvery is how much work a restart can cost.
	saveEvery = 30 * time.Second
)

// stored is a value of the bucket.
type stored struct {
	// Marks has the digest and then the size, as a varint, for each tenant of a shard.
	Marks map[string][]byte `json:"marks,omitempty"`
	// Tree is what format 1 kept under each tenant's id.
	Tree *chain.Tree `json:"tree,omitempty"`
}

// progress is how far each log has been verified.
type progress struct {
	bucket    *kv.Bucket[stored]
	partition func(tenant string) int

	shards map[string]map[string]mark
	dirty  map[string]bool
	saved  time.Time
}

func (p *progress) shardOf(tenant string) string {
	return fmt.Sprint(p.partition(tenant), ".", crc32.ChecksumIEEE([]byte(tenant))%shardsPerPartition)
}

func (p *progress) get(tenant string) mark { return p.shards[p.shardOf(tenant)][tenant] }

func (p *progress) set(tenant string, at mark) {
	shard := p.shardOf(tenant)
	if p.shards[shard] == nil {
		p.shards[shard] = map[string]mark{}
	}
	p.shards[shard][tenant], p.dirty[shard] = at, true
}

func (p *progress) forget(tenant string) {
	shard := p.shardOf(tenant)
	if _, known := p.shards[shard][tenant]; known {
		delete(p.shards[shard], tenant)
		p.dirty[shard] = true
	}
}

// load reads the values in the order in which they were written, so a shard overrides format 1.
func (p *progress) load(ctx context.Context) error {
	p.shards, p.dirty, p.saved = map[string]map[string]mark{}, map[string]bool{}, time.Now()
	defer clear(p.dirty)
	return p.bucket.Each(ctx, func(key string, value *stored) {
		if value.Tree != nil {
			p.set(key, mark{value.Tree.Size, value.Tree.Last})
		}
		for tenant, data := range value.Marks {
			var at mark
			r := varint.NewReader(string(data))
			r.Fill(at.last[:])
			at.size = r.Uint()
			p.set(tenant, at)
		}
	})
}

// save writes what has changed, if it is time or if now is set.
func (p *progress) save(ctx context.Context, now bool) error {
	if !now && time.Since(p.saved) < saveEvery {
		return nil
	}
	for shard := range p.dirty {
		value := &stored{Marks: map[string][]byte{}}
		for tenant, at := range p.shards[shard] {
			value.Marks[tenant] = varint.AppendUints(at.last[:], at.size)
		}
		if err := p.bucket.Put(ctx, shard, value); err != nil {
			return fmt.Errorf("saving the progress of shard %s: %w", shard, err)
		}
		delete(p.dirty, shard)
	}
	p.saved = time.Now()
	return nil
}
