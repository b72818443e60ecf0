package stream

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

func sampleBatch() *Batch {
	head := &chain.Head{Tenant: "t", Boundary: "note", Expired: 1}
	head.Add(chain.Hash{1}, nil)
	b := &Batch{RawPosition: 7, Snapshot: true, Keyed: true, Pressing: true, Cursors: []Cursor{{"t", Place{9, 2}}}, Heads: []*chain.Head{head}, Runs: []Run{{"t", 1, 1, 5}}, Nodes: []TenantNode{{"t", chain.Node{Level: 8}}},
		Receipts: []Receipt{{Address{"p", 1}, 2, "r", "t"}}, Rejects: []Reject{{"t", 1, 2, 3, "why", "what"}}}
	b.SetRecords((&event.Event{Action: "a", Sequence: 1}).AppendBinary(nil), nil)
	return b
}

func TestABatchComesBackOnlyUnderItsKeyAndVersion(t *testing.T) {
	data := sampleBatch().encode(nil, []byte("key"))
	if got, err := decodeBatch(data, []byte("key")); err != nil || !reflect.DeepEqual(got, sampleBatch()) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := decodeBatch(data, []byte("other")); !errors.Is(err, errForged) {
		t.Errorf("under another key: %v", err)
	}
	data[0]++
	if _, err := decodeBatch(data, []byte("key")); !errors.Is(err, errLaterRelease) {
		t.Errorf("of a later version: %v", err)
	}
}

func TestEventsOfAnySizeCrossRawInOrder(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var builder Builder
		var sent, got []event.Event
		builder.Reset("t")
		for i, size := range rapid.SliceOfN(rapid.IntRange(0, 600_000), 0, 6).Draw(t, "sizes") {
			sent = append(sent, event.Event{TS: int64(i), Message: strings.Repeat("x", size)})
			if err := builder.Add(&sent[i]); err != nil {
				t.Fatal(err)
			}
		}
		for _, section := range builder.Sections() {
			read, err := readSections(section.appendTo([]byte{version}))
			if err == nil {
				got, err = read[0].Events(got)
			}
			if err != nil || section.EncodedSize() > maxMessage {
				t.Fatal(section.EncodedSize(), err)
			}
		}
		if !reflect.DeepEqual(got, sent) {
			t.Fatal("the events differ")
		}
	})
}

// The input is read as a RAW message, and as the authentic state of a SEALED one.
func FuzzMessages(f *testing.F) {
	var builder Builder
	for _, size := range []int{10, 5000} {
		builder.Reset("t")
		_ = builder.Add(&event.Event{Action: strings.Repeat("a", size)})
		f.Add(builder.Sections()[0].appendTo([]byte{version}))
	}
	f.Add([]byte(varint.NewReader(string(sampleBatch().encode(nil, nil)[1:])).String()))
	f.Fuzz(func(t *testing.T, data []byte) {
		sections, _ := readSections(data)
		for _, section := range sections {
			if section.Size() > 1<<20 {
				continue // allowed, but slow
			}
			events, err := section.Events(nil)
			for i := 0; i < len(events) && err == nil; i++ {
				if again, err := event.DecodeAll(nil, string(events[i].AppendBinary(nil))); err != nil || again[0].Action != events[i].Action {
					t.Fatal("an event that was read cannot be written", err)
				}
			}
		}
		signed := append(varint.AppendString([]byte{batchVersion}, string(data)), sign(nil, "batch", string(data))...)
		if batch, err := decodeBatch(varint.AppendString(signed, ""), nil); err == nil {
			if again, err := decodeBatch(batch.encode(nil, nil), nil); err != nil || !reflect.DeepEqual(again, batch) {
				t.Fatal("a batch that was read cannot be written", err)
			}
		}
	})
}

func TestAFloodIsRefusedWhileOthersStillHaveRoom(t *testing.T) {
	s := newShares(1000, 1)
	flooded := 0
	for s.admit(0, "flood", 10) {
		flooded += 10
	}
	check.Equal(t, "what the flood took, and whether another fits", []any{flooded, s.admit(0, "quiet", 10)}, []any{670, true})

	// However long the flood's backlog stays, a tenant whose events get sealed is not refused.
	for range 1000 {
		s.measured(670, s.added)
		s.report(0, map[string]Holding{"flood": {Bytes: 670}}, true)
		if !s.admit(0, "steady", 10) || s.admit(0, "flood", 10) {
			t.Fatal("the steady tenant is refused, or the flood is not")
		}
	}
	s.measured(10, s.added)
	s.report(0, map[string]Holding{"many": {Bytes: 10, Sections: maxWaitingSections + 1}}, true)
	check.Equal(t, "the drained flood, and a tenant with too many sections", []bool{s.admit(0, "flood", 10), s.admit(0, "many", 1)}, []bool{true, false})
}

func TestABurstIsPacedOnlyWhileRawHoldsMuch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &Publisher{shares: newShares(2<<30, 1), pacer: newPacer()}
		seconds := func() int {
			start := time.Now()
			for range 10 * pacedRate >> 16 {
				p.Pace(t.Context(), 1<<16)
			}
			return int(time.Since(start).Round(time.Second).Seconds())
		}
		p.shares.measured(pacedBeyond, 0)
		check.Equal(t, "seconds while there is little", seconds(), 0)
		p.shares.measured(pacedBeyond+1, 0)
		check.Equal(t, "seconds beyond that", seconds(), 10)
	})
}
