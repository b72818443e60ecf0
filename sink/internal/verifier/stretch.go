package verifier

import (
	"math"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
)

// fewRecords is up to where a stretch at the end of a log also looks beyond that end.
// In a busier log, that would read many records twice.
const fewRecords = 10_000

// A mark is the last record that has been verified, with the digest of its line.
type mark struct {
	size uint64
	last chain.Hash
}

// A stretch is the next records of one tenant. Each has a valid HMAC and names the one before it,
// and the last of the log has the digest that the enricher holds. That vouches for all of them.
type stretch struct {
	head stream.SignedHead
	from mark
	// linked says that from.last is known. After a retention boundary it is not.
	linked bool
	links  []chain.Link
	// fault is a sequence at which something is wrong, or zero.
	fault uint64
}

func newStretch(head stream.SignedHead, from mark, limit uint64) *stretch {
	s := &stretch{head: head, from: from, linked: true}
	if from.size < head.Expired {
		s.from, s.linked = mark{size: head.Expired}, false
	}
	s.links = make([]chain.Link, min(limit, head.Size-min(head.Size, s.from.size)))
	return s
}

func (s *stretch) end() uint64 { return s.from.size + uint64(len(s.links)) }

func (s *stretch) wanted() store.Stretch {
	wanted := store.Stretch{Tenant: s.head.Tenant, After: s.from.size, Through: s.end()}
	if s.end() == s.head.Size && len(s.links) <= fewRecords {
		wanted.Through = math.MaxUint64
	}
	return wanted
}

// add takes a row, in any order. One beyond the end must be a record that has been sealed since.
func (s *stretch) add(link chain.Link) {
	within := link.Sequence <= s.end()
	if link.Fault != "" || within && s.links[link.Sequence-s.from.size-1].Sequence != 0 {
		s.fault = link.Sequence
	}
	if within {
		s.links[link.Sequence-s.from.size-1] = link
	}
}

// check returns where to go on from, and a sequence at which something is wrong, or zero.
func (s *stretch) check() (next mark, fault uint64) {
	again := mark{}
	if s.linked {
		again = s.from
	}
	if s.fault != 0 {
		return again, s.fault
	}
	at := s.from
	for i, link := range s.links {
		switch {
		case link.Sequence == 0:
			return again, at.size + 1
		case link.Previous != at.last && (i > 0 || s.linked):
			return mark{}, link.Sequence
		}
		at = mark{link.Sequence, link.Digest}
	}
	// Somebody with the HMAC key can rewrite earlier stretches too, so these two faults start again from the first.
	if at.size == s.head.Size && at.last != s.head.Last {
		return mark{}, at.size
	}
	return at, 0
}
