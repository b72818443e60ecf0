package stream

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/lib/varint"
)

const (
	// missedBeats is for how many heartbeats a process may be silent before the others take its work.
	missedBeats = 4
	maxCrew     = 4096
)

// What a member says. A later release may add to the message, and to these.
const (
	saysHere = iota
	saysHello
	saysGoodbye
)

// A crew is the processes that do one job. They hear each other's heartbeats, which nothing
// stores. So there is no state for a restart of NATS to lose, and no fsync.
type crew struct {
	streams     *Streams
	subject, me string
	sub         *nats.Subscription

	mu    sync.Mutex
	heard map[string]time.Time
	// inTouch is since when this process has heard its own heartbeats without a break.
	inTouch time.Time
}

// join takes the name that this process has for another job, or for this one. The names of different jobs sort differently, which spreads the work.
func (b *Streams) join(job, namedFor string) *crew {
	name, _ := b.crewNames.LoadOrStore(namedFor, rand.Text())
	c := &crew{streams: b, subject: "annal.crew." + job, me: name.(string), heard: map[string]time.Time{}}
	c.sub, _ = b.nc.Subscribe(c.subject, c.hear) // it fails only once the connection is closed
	c.say(saysHello)
	return c
}

func (c *crew) say(what uint64) {
	_ = c.streams.nc.Publish(c.subject, varint.AppendString(varint.AppendUints([]byte{version}, what), c.me)) // the next one follows soon
}

func (c *crew) hear(msg *nats.Msg) {
	r := varint.NewReader(string(msg.Data))
	_, what, name := r.Uint(), r.Uint(), r.String()
	c.mu.Lock()
	defer c.mu.Unlock()
	last, known := c.heard[name]
	switch {
	case r.Err() != nil || !known && len(c.heard) >= maxCrew:
		return
	case what == saysGoodbye:
		delete(c.heard, name)
		return
	case name == c.me && known && time.Since(last) > 2*c.streams.heartbeat:
		c.inTouch = time.Now()
	case name != c.me && what == saysHello:
		c.say(saysHere)
	}
	c.heard[name] = time.Now()
}

// beat deals the partitions to the members in the order of their names. A process that has
// been out of touch knows nothing, since the others' silence may have been its own.
func (c *crew) beat(partitions int) (share []int, known bool) {
	c.say(saysHere)
	c.mu.Lock()
	defer c.mu.Unlock()
	heartbeat, own := c.streams.heartbeat, c.heard[c.me]
	if time.Since(own) > 2*heartbeat || time.Since(c.inTouch) < 2*heartbeat {
		return nil, false
	}
	maps.DeleteFunc(c.heard, func(_ string, at time.Time) bool { return own.Sub(at) > missedBeats*heartbeat })
	names := slices.Sorted(maps.Keys(c.heard))
	for partition := slices.Index(names, c.me); partition < partitions; partition += len(names) {
		share = append(share, partition)
	}
	return share, true
}

func (c *crew) leave() {
	c.say(saysGoodbye)
	_ = c.sub.Unsubscribe()
}

// CheckNoFormat1 fails while a process of format 1 runs, which would write what this release refuses. Those kept their heartbeats in a bucket.
func CheckNoFormat1(ctx context.Context, js jetstream.JetStream) error {
	const bucket, lifetime = "ANNAL_MEMBERS", 8 * time.Second
	return retry.For(ctx, lifetime, func() error {
		members, err := js.Stream(ctx, "KV_"+bucket)
		if err != nil {
			return nil // what follows reports a server that does not answer
		}
		if members.CachedInfo().State.Msgs > 0 {
			return errors.New("a process of an earlier release is still running, and cannot work beside this one; stop every process before you upgrade from format 1")
		}
		_ = js.DeleteKeyValue(ctx, bucket) // another process may be first
		return nil
	})
}
