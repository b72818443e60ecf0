package archive

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
)

// CheckSegment verifies a segment's content against its name.
func CheckSegment(tenant string, part Part, data []byte, key *chain.Trust, visit bundle.Visitor) (proved bundle.Proof, err error) {
	text, err := format.Open(bytes.NewReader(data))
	if err == nil {
		defer text.Close()
		proved, err = bundle.Verify(text, key, visit)
	}
	if err == nil && (proved.Tenant != tenant || proved.First != part.First || proved.Last != part.Last || !proved.Complete()) {
		err = fmt.Errorf("it does not hold what its name says, but proves only that %s", proved)
	}
	if err != nil {
		return proved, fmt.Errorf("%s: %w", part.Key, err)
	}
	return proved, nil
}

// A SignedBoundary is a boundary with the note that it came in.
type SignedBoundary struct {
	chain.Boundary
	Note string
}

// Boundary returns the shelf's latest retention boundary, with the tree at it.
// Both are empty if it has none.
func (s *Shelf) Boundary(ctx context.Context, store Store, key *chain.Trust) (b SignedBoundary, tree chain.Tree, err error) {
	if len(s.Boundaries) == 0 {
		return b, tree, nil
	}
	part := s.Boundaries[len(s.Boundaries)-1]
	data, err := store.Read(ctx, part.Object)
	if err != nil {
		return b, tree, err
	}
	var file BoundaryFile
	_ = json.Unmarshal(data, &file) // what is not JSON has no signature either
	if key, err = key.With(file.Keys); err != nil {
		return b, tree, fmt.Errorf("%s: %w", part.Key, err)
	}
	b.Note = file.Note
	if b.Boundary, err = chain.OpenBoundary(file.Note, s.Tenant, key); err != nil {
		return b, tree, fmt.Errorf("%s: %w", part.Key, err)
	}
	tree = chain.Tree{Size: b.Size, Last: b.Last, Frontier: make([]chain.Hash, len(file.Frontier))}
	for i, hash := range file.Frontier {
		copy(tree.Frontier[i][:], hash)
	}
	if b.Size != part.Last || !tree.Valid() || tree.Root() != b.Root {
		return b, tree, fmt.Errorf("%s: its tree is not the one that was signed", part.Key)
	}
	return b, tree, nil
}

// Successions returns those of the signing key that the shelf's last segment has. They are not checked.
func (s *Shelf) Successions(ctx context.Context, store Store) []string {
	if len(s.Segments) == 0 {
		return nil
	}
	data, _ := store.Read(ctx, s.Segments[len(s.Segments)-1].Object) // Verify says what is wrong
	text, err := format.Open(bytes.NewReader(data))
	if err != nil {
		return nil
	}
	defer text.Close()
	return bundle.Successions(text)
}

// An Extent is what a shelf has been shown to hold: every record after Expired, up to Last.
type Extent struct {
	Tenant  string `json:"tenant_id"`
	Expired uint64 `json:"expired_through"`
	Last    uint64 `json:"last_sequence"`
	// Those that were expunged before they were archived.
	chain.Tally
}

// Verify checks a shelf with the public key alone. If earlier is given, the shelf
// must reach that checkpoint. progress gets the size of each segment that is read.
func (s *Shelf) Verify(ctx context.Context, store Store, key *chain.Trust, earlier *chain.Checkpoint, progress func(records uint64)) (Extent, error) {
	boundary, tree, err := s.Boundary(ctx, store, key)
	if err != nil {
		return Extent{}, err
	}
	extent := Extent{Tenant: s.Tenant, Expired: boundary.Size}
	// One tree grows through all the segments, so they must all be of one history.
	roots := map[uint64]chain.Hash{}
	if earlier != nil {
		roots[earlier.Size] = earlier.Root
	}
	var forked error
	visit := bundle.Visitor{Expunged: extent.Add, Record: func(sequence uint64, digest chain.Hash, _ []byte) error {
		if sequence == tree.Size+1 {
			tree.Add(digest, nil)
			if root, signed := roots[tree.Size]; signed && root != tree.Root() && forked == nil {
				forked = fmt.Errorf("the first %d records are not those of an earlier checkpoint; the log was rewritten", tree.Size)
			}
			delete(roots, tree.Size)
		}
		return nil
	}}
	for _, part := range s.Segments {
		if part.First > tree.Size+1 {
			return extent, missing(tree.Size, part.First-1)
		}
		data, err := store.Read(ctx, part.Object)
		if err != nil {
			return extent, fmt.Errorf("%s: %w", part.Key, err)
		}
		follows, last := part.First == tree.Size+1, tree.Last
		proved, err := CheckSegment(s.Tenant, part, data, key, visit)
		switch {
		case err != nil:
			return extent, err
		case forked != nil:
			return extent, fmt.Errorf("%s: %w", part.Key, forked)
		case follows && proved.Before != last || part.Last == tree.Size && proved.After != tree.Last:
			return extent, fmt.Errorf("%s: it does not continue the records before it; the log was rewritten", part.Key)
		}
		roots[proved.Checkpoint.Size] = proved.Checkpoint.Root
		progress(proved.Count)
	}
	if extent.Last = tree.Size; earlier != nil && earlier.Size > tree.Size {
		return extent, fmt.Errorf("%w, which the remembered checkpoint has; they were removed, or are not archived yet", missing(tree.Size, earlier.Size))
	}
	if len(s.Latest) == 0 {
		return extent, errors.New(LatestKey(s.Tenant) + " is missing, so the newest segments may be too")
	}
	data, err := store.Read(ctx, s.Latest[len(s.Latest)-1])
	if latest, _ := strconv.ParseUint(strings.TrimSpace(string(data)), 10, 64); err == nil && latest > tree.Size {
		err = missing(tree.Size, latest)
	}
	return extent, err
}

func missing(after, last uint64) error {
	return fmt.Errorf("no segment holds records %d to %d", after+1, last)
}
