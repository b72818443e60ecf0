package kv_test

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/node/natsserver"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/testkit/check"
)

const (
	name = "TEST"
	// The fillers are more than NATS sends ahead, so it has not sent the last key while a reader is at the first.
	fillers, fillerSize = 1500, 16 << 10
	// all counts them with the keys "first", "last" and "new".
	all = fillers + 3
)

var quiet = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func value(key, text string) kv.Raw {
	return kv.Raw{Key: key, Data: fmt.Appendf(nil, `{"version":1,"value":%q}`, text)}
}

func fillerValues() (values []kv.Raw) {
	for n := range fillers {
		values = append(values, value(fmt.Sprint(n), strings.Repeat("x", fillerSize)))
	}
	return values
}

// largeBucket returns a place with a bucket, and a function that adds a key to that and then rewrites its last.
func largeBucket(t *testing.T) (at kv.Config, rewrite func()) {
	t.Helper()
	server, err := natsserver.Start(natsserver.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Key: []byte("key"), Log: quiet})
	must(t, err)
	t.Cleanup(server.Stop)
	conn, err := server.Connect()
	must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	must(t, err)

	at = kv.Config{JS: js, MarkerLife: time.Hour}
	must(t, at.Fill(t.Context(), name, slices.Concat([]kv.Raw{value("first", "old")}, fillerValues(), []kv.Raw{value("last", "old")})))
	return at, func() {
		if err := at.Fill(t.Context(), name, []kv.Raw{value("new", "new"), value("last", "new")}); err != nil {
			t.Error(err)
		}
	}
}

func TestADumpHasAKeyThatIsRewrittenMeanwhile(t *testing.T) {
	t.Parallel()
	at, rewrite := largeBucket(t)
	found := map[string]string{}
	must(t, at.Dump(t.Context(), name, func(v kv.Raw) error {
		if found[v.Key] = string(v.Data); v.Key == "first" {
			rewrite()
		}
		return nil
	}))
	check.Holds(t, "the last key", found["last"], `"new"`)
	check.Equal(t, "keys", len(found), all)
}

func TestEachFindsAKeyThatIsRewrittenMeanwhileAndNoDeletedOne(t *testing.T) {
	t.Parallel()
	at, rewrite := largeBucket(t)
	bucket, err := kv.OpenBucket[string](t.Context(), at, name)
	must(t, err)
	must(t, bucket.Delete(t.Context(), "7"))
	found := map[string]string{}
	must(t, bucket.Each(t.Context(), func(key string, text *string) {
		if found[key] = *text; key == "first" {
			rewrite()
		}
	}))
	check.Equal(t, "the last key", found["last"], "new")
	check.Equal(t, "keys", len(found), all-1)
}

func TestADumpEndsThoughItsLastKeyIsRemovedMeanwhile(t *testing.T) {
	t.Parallel()
	at, _ := largeBucket(t)
	count := 0
	must(t, at.Dump(t.Context(), name, func(v kv.Raw) error {
		if count++; v.Key == "first" {
			return at.Remove(t.Context(), name, "last")
		}
		return nil
	}))
	check.Equal(t, "keys", count, fillers+1)
}

func TestWritersWhoAreFasterThanADumpDoNotProlongIt(t *testing.T) {
	t.Parallel()
	at, _ := largeBucket(t)
	keys, calls := map[string]bool{}, 0
	must(t, at.Dump(t.Context(), name, func(v kv.Raw) error {
		keys[v.Key] = true
		if calls++; calls > 2*all {
			return errors.New("it goes on and on")
		} else if calls%500 == 1 {
			return at.Fill(t.Context(), name, fillerValues())
		}
		return nil
	}))
	check.Equal(t, "keys", len(keys), fillers+2)
}

// A slowCopy takes a while over the last key, so that a follower who does not wait for that is caught.
type slowCopy struct {
	atFirst atomic.Pointer[func()]

	mu      sync.Mutex
	values  map[string]string
	removed []string
}

func (c *slowCopy) Put(key string, text *string) {
	if key == "first" || key == "last" {
		time.Sleep(200 * time.Millisecond)
	}
	if do := c.atFirst.Load(); do != nil && key == "first" {
		(*do)()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.values[key] = *text
}

func (c *slowCopy) Remove(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.removed = append(c.removed, key)
	delete(c.values, key)
}

func (c *slowCopy) Keys() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.values))
}

func (c *slowCopy) state() (last string, removed []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.values["last"], slices.Clone(c.removed)
}

func TestAFollowerStartsWithAKeyThatIsRewrittenMeanwhile(t *testing.T) {
	t.Parallel()
	at, rewrite := largeBucket(t)
	into := &slowCopy{values: map[string]string{}}
	into.atFirst.Store(&rewrite)
	_, err := kv.Follow(t.Context(), at, name, quiet, into)
	must(t, err)
	check.Equal(t, "keys", len(into.Keys()), all)
}

func TestAReloadDropsOnlyTheKeysThatAreGone(t *testing.T) {
	t.Parallel()
	at, rewrite := largeBucket(t)
	into := &slowCopy{values: map[string]string{}}
	follower, err := kv.Follow(t.Context(), at, name, quiet, into)
	must(t, err)
	must(t, at.Remove(t.Context(), name, "7"))
	into.atFirst.Store(&rewrite)
	follower.Reload()
	last, removed := into.state()
	for deadline := time.Now().Add(time.Minute); (last != "new" || len(removed) == 0) && time.Now().Before(deadline); last, removed = into.state() {
		time.Sleep(10 * time.Millisecond)
	}
	check.Equal(t, "the last key", last, "new")
	check.Equal(t, "removed", removed, []string{"7"})
}
