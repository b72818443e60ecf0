package vault

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"hash/maphash"
	"maps"
	"math"
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/dustin/go-humanize/english"
)

const (
	// maxHeld bounds the entries and tombstones that an inspection holds, at 8 and 16 bytes each. Of
	// a larger vault it checks the MACs of all, and the presence of a share that it draws at random.
	maxHeld = 8 << 20
	// maxNamed bounds the entries of one kind of flaw that an inspection remembers.
	maxNamed = 50_000
)

// An Inspection holds a tenant's vault against its records.
type Inspection struct {
	*Vault
	tenant string
	mac    *keyedHash
	seed   maphash.Seed
	// share is the greatest hash of a pseudonym whose presence is checked.
	share   uint64
	rows    uint64
	present []uint64    // hashes of pseudonyms, in order
	buried  [][2]uint64 // marks and times, in order
	// untagged has the mark of every entry from format 1, whether it is still there or has a tombstone.
	untagged []uint64

	// forged has the digests of the rows that Annal has not written, and misfiled the values, by pseudonym, of those with wrong derived columns.
	forged   []string
	misfiled map[string]string
	missing  map[string]bool
	// revived has the pseudonyms of entries that are there although they were erased.
	revived []string
	// firstMissing is the earliest record that names one of those.
	firstMissing uint64
}

// Inspect reads a tenant's entries. Call it once the records to check are stored.
func (v *Vault) Inspect(ctx context.Context, tenant string) (*Inspection, error) {
	in := &Inspection{Vault: v, tenant: tenant, mac: v.newMAC(), seed: maphash.MakeSeed(), misfiled: map[string]string{}, missing: map[string]bool{}}
	var p store.Params
	var tombstones uint64
	where := " WHERE " + p.Tenant(tenant)
	query := "SELECT countIf(live), countIf(NOT live) FROM (SELECT true AS live FROM vault" + where + " UNION ALL SELECT false FROM tombstones" + where + ")"
	if err := v.db.Each(ctx, query, p, []any{&in.rows, &tombstones}, nil); err != nil {
		return nil, err
	}
	in.share = math.MaxUint64 / (1 + (in.rows+2*tombstones)/maxHeld)
	var erased []uint64
	if err := v.tombstones(ctx, tenant, func(t tombstone) {
		if t.since == 0 && in.isChecked(t.mark) {
			erased = append(erased, t.mark)
		}
	}); err != nil {
		return nil, err
	}
	// An entry gets its tombstone before it goes. So in this order, each is seen as one or the other.
	if err := cmp.Or(in.readEntries(ctx, erased), in.awaitErasures(ctx)); err != nil {
		return nil, err
	}
	err := v.tombstones(ctx, tenant, func(t tombstone) {
		if t.untagged {
			in.untagged = append(in.untagged, t.mark)
		}
		if in.isChecked(t.mark) {
			in.buried = append(in.buried, [2]uint64{t.mark, uint64(max(t.since, 0))})
		}
	})
	slices.Sort(in.present)
	return in, err
}

func (in *Inspection) isChecked(mark uint64) bool {
	return maphash.Comparable(in.seed, mark) <= in.share
}

// awaitErasures keeps as revived only the entries that no erasure is about to remove.
func (in *Inspection) awaitErasures(ctx context.Context) (err error) {
	for isErasing := true; isErasing && len(in.revived) > 0; {
		if !retry.Sleep(ctx, time.Second) {
			return ctx.Err()
		}
		if isErasing, err = in.db.IsAltering(ctx, in.tenant, "vault"); err != nil {
			return err
		}
		suspects := in.revived
		in.revived = nil
		if err := in.findIn(ctx, in.tenant, "pseudonym", suspects, func(e *entry) { in.revived = append(in.revived, e.pseudonym) }); err != nil {
			return err
		}
	}
	return nil
}

// readEntries takes the marks of erased entries, in order.
func (in *Inspection) readEntries(ctx context.Context, erased []uint64) error {
	var p store.Params
	var e entry
	var folded, digest string
	var start uint32
	query := "SELECT " + columns + ", folded, lookup_start, " + rowDigest + " FROM vault WHERE " + p.Tenant(in.tenant) + " SETTINGS max_threads = 1, max_block_size = 1024"
	return in.db.Each(ctx, query, p, append(e.destinations(), &folded, &start, &digest), func() error {
		if !in.mac.authentic(&e) {
			if len(in.forged) < maxNamed {
				in.forged = append(in.forged, digest)
			}
			return nil
		}
		if (folded != fold.Text(e.value) || start != lookupStart(e.lookup)) && len(in.misfiled) < chunk {
			in.misfiled[e.pseudonym] = e.value
		}
		if len(erased) > 0 && len(in.revived) < maxNamed {
			if _, found := slices.BinarySearch(erased, in.mac.tombstoneMark(in.tenant, e.pseudonym)); found {
				in.revived = append(in.revived, e.pseudonym)
			}
		}
		if !in.mac.isTagged(in.tenant, e.pseudonym) {
			in.untagged = append(in.untagged, in.mac.tombstoneMark(in.tenant, e.pseudonym))
		}
		if in.share == math.MaxUint64 || in.isChecked(in.mac.tombstoneMark(in.tenant, e.pseudonym)) {
			in.present = append(in.present, maphash.String(in.seed, e.pseudonym))
		}
		return nil
	})
}

// Record checks that the vault has what an authentic record names, or accounts for its absence.
func (in *Inspection) Record(e *event.Event) {
	for _, value := range event.Values(e) {
		if len(value) < pseudonym.Length {
			continue
		}
		for start := range pseudonym.Starts(value) {
			if token := value[start : start+pseudonym.Length]; in.isMissing(token, e.CreatedAt) {
				in.firstMissing = min(cmp.Or(in.firstMissing, e.Sequence), e.Sequence)
				if len(in.missing) < maxNamed {
					in.missing[strings.Clone(token)] = true
				}
			}
		}
	}
}

func (in *Inspection) isMissing(token string, sealed int64) bool {
	if _, found := slices.BinarySearch(in.present, maphash.String(in.seed, token)); found {
		return false
	}
	mark := in.mac.tombstoneMark(in.tenant, token)
	if i := sort.Search(len(in.buried), func(i int) bool { return in.buried[i][0] >= mark }); i < len(in.buried) && in.buried[i][0] == mark {
		return uint64(sealed) < in.buried[i][1]
	}
	return in.isChecked(mark) && in.mac.isTagged(in.tenant, token)
}

// Untagged is a digest of the entries from format 1, whose pseudonyms do not tell that they have one. No
// such entry is ever added, and one that Annal removes still counts, so the digest never changes.
func (in *Inspection) Untagged() []byte {
	slices.Sort(in.untagged)
	if in.untagged = slices.Compact(in.untagged); len(in.untagged) == 0 {
		return nil
	}
	digest := sha256.New()
	for _, mark := range in.untagged {
		digest.Write(binary.LittleEndian.AppendUint64(nil, mark))
	}
	return digest.Sum(nil)
}

// Flaws returns what has been found. untagged is what [Inspection.Untagged] once gave.
func (in *Inspection) Flaws(untagged []byte) (flaws []store.Flaw) {
	count := func(n int) string { return english.Plural(n, "vault entry was", "vault entries were") }
	if len(in.forged) > 0 {
		flaws = append(flaws, store.Flaw{Detail: count(len(in.forged)) + " changed or planted"})
	}
	if len(in.missing) > 0 {
		flaws = append(flaws, store.Flaw{Sequence: in.firstMissing, Detail: count(len(in.missing)) + " lost, and no erasure or retention accounts for that; this record is the first to name such a person"})
	}
	if !bytes.Equal(untagged, in.Untagged()) {
		flaws = append(flaws, store.Flaw{Detail: "vault entries from before the upgrade were lost, and no erasure or retention accounts for that"})
	}
	if len(in.revived) > 0 {
		flaws = append(flaws, store.Flaw{Detail: count(len(in.revived)) + " put back after an erasure, or left by one that failed",
			Repair: func(ctx context.Context) error { return in.Erase(ctx, in.tenant, in.revived) }})
	}
	if len(in.misfiled) > 0 {
		flaws = append(flaws, store.Flaw{Detail: count(len(in.misfiled)) + " given a false search text or key, so that searches miss them", Repair: in.refile})
	}
	return flaws
}

func (in *Inspection) refile(ctx context.Context) error {
	var p store.Params
	var pseudonyms, texts []string
	for token, value := range in.misfiled {
		pseudonyms, texts = append(pseudonyms, token), append(texts, fold.Text(value))
	}
	list := p.Texts(pseudonyms)
	return in.db.Mutate(ctx, "vault", "UPDATE folded = "+p.Texts(texts)+"[indexOf("+list+", pseudonym)], lookup_start = reinterpretAsUInt32(unhex(substring(lookup, 1, 8))) "+
		"WHERE "+p.Tenant(in.tenant)+" AND pseudonym IN "+list, p)
}

// WriteOff accounts for the missing entries as if they had been erased, and removes the forged ones. It returns how many were missing.
func (in *Inspection) WriteOff(ctx context.Context) (int, error) {
	missing := slices.Collect(maps.Keys(in.missing))
	if err := in.bury(ctx, slices.Repeat([]string{in.tenant}, len(missing)), missing, 0); err != nil || len(in.forged) == 0 {
		return len(missing), err
	}
	var p store.Params
	// A forged row can have the pseudonym and the MAC of a true one, so it is known by all of its columns.
	return len(missing), in.db.Mutate(ctx, "vault", "DELETE WHERE "+p.Tenant(in.tenant)+" AND "+rowDigest+" IN "+p.Texts(in.forged), p)
}

const rowDigest = "hex(sipHash128(" + columns + "))"
