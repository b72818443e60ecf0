package retention

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/tenant"
)

// atATime is how many tenants share the queries that move their boundaries.
const atATime = 500

// expire moves the boundaries that are due, and returns the logs to report. It
// asks ClickHouse nothing about a log whose oldest record is known to be too young.
func (p *pass) expire(ctx context.Context) (reported []*log, err error) {
	tenants, err := p.Tenants.List(ctx)
	if err != nil {
		return nil, fmt.Errorf("reading the tenants: %w", err)
	}
	heads, failure := p.Boundaries.Heads(ctx)
	var interrupted []*log
	byCutoff := map[int64][]*log{}
	for _, t := range tenants {
		if p.Only != "" && t.ID != p.Only {
			continue
		}
		head, hasRecords := heads[t.ID]
		l := &log{tenant: t, head: head, noted: t.Expiry, run: tenant.Run{At: p.now.UTC().Truncate(time.Millisecond), Through: t.Expiry.Through, Result: resultOK}}
		cutoff, expires := t.Cutoff(p.now)
		isDue := p.AtOnce || t.LookIsDue(p.now)
		mayHaveOld := isDue && expires && t.Expiry.Oldest < cutoff.UnixNano()
		if err := failure(t.ID); err != nil && mayHaveOld {
			l.run.Result, reported = api.Explain(err), append(reported, l)
		}
		if !hasRecords || failure(t.ID) != nil {
			continue
		}
		l.run.Through = head.Expired
		isUnnoted := head.Expired > t.Expiry.Through
		if isUnnoted && !p.DryRun {
			interrupted = append(interrupted, l)
		}
		if mayHaveOld = mayHaveOld && head.Size > head.Expired; mayHaveOld {
			byCutoff[cutoff.UnixNano()] = append(byCutoff[cutoff.UnixNano()], l)
		}
		if mayHaveOld || isUnnoted || isDue && t.Expiry.Unpruned || p.AtOnce && (expires || head.Expired > 0) {
			reported = append(reported, l)
		}
	}
	for some := range slices.Chunk(interrupted, atATime) {
		if err := p.resume(ctx, some); err != nil {
			return nil, fmt.Errorf("hiding what an earlier pass has expired: %w", err)
		}
	}
	for cutoff, logs := range byCutoff {
		for some := range slices.Chunk(logs, atATime) {
			if err := p.advance(ctx, some, cutoff); err != nil {
				p.fail(ctx, err, some...)
			}
		}
	}
	return reported, nil
}

// boundariesOf returns the last record that has expired in each log.
func boundariesOf(logs []*log) map[string]int64 {
	through := map[string]int64{}
	for _, l := range logs {
		through[l.tenant.ID] = int64(l.run.Through)
	}
	return through
}

func shareOut(lots []store.Lot, logs []*log) {
	byTenant := map[string][]store.Lot{}
	for _, lot := range lots {
		byTenant[lot.Tenant] = append(byTenant[lot.Tenant], lot)
	}
	for _, l := range logs {
		l.lots = byTenant[l.tenant.ID]
	}
}

// resume takes up the boundaries that are signed, and that readers have not been told of.
func (p *pass) resume(ctx context.Context, logs []*log) error {
	lots, err := p.Records.ExpiredLots(ctx, boundariesOf(logs))
	if err != nil {
		return err
	}
	shareOut(lots, logs)
	if err := p.findOldest(ctx, logs); err != nil {
		return err
	}
	return p.note(ctx, logs)
}

// advance moves the boundaries of some logs over what was sealed before cutoff.
func (p *pass) advance(ctx context.Context, logs []*log, cutoff int64) error {
	oldestOfAll, err := p.Records.OldestOfAll(ctx)
	if err != nil {
		return fmt.Errorf("asking for the age of the table: %w", err)
	}
	var unknown []*log
	if oldestOfAll >= cutoff {
		for _, l := range logs {
			l.noted.Oldest = oldestOfAll
		}
	} else if unknown, err = p.move(ctx, logs, cutoff); err != nil {
		return err
	}
	if p.DryRun {
		return nil
	}
	if err := p.findOldest(ctx, unknown); err != nil {
		return err
	}
	return p.note(ctx, logs)
}

// move returns the logs whose oldest remaining record it has not seen.
func (p *pass) move(ctx context.Context, logs []*log, cutoff int64) (unknown []*log, err error) {
	lots, err := p.Records.OldLots(ctx, slices.Collect(maps.Keys(boundariesOf(logs))), cutoff)
	if err != nil {
		return nil, fmt.Errorf("finding the old records: %w", err)
	}
	shareOut(lots, logs)
	cuts := map[*log]*proof.Cut{}
	for _, l := range logs {
		if through, err := p.limit(ctx, l); err != nil {
			p.fail(ctx, err, l)
		} else if through > l.head.Expired {
			cuts[l] = &proof.Cut{Head: l.head, Through: through}
		} else if l.run.Result == resultOK {
			unknown = append(unknown, l)
		}
	}
	if len(cuts) == 0 {
		return unknown, nil
	}
	if err := p.Boundaries.Move(ctx, slices.Collect(maps.Values(cuts)), cutoff, p.DryRun); err != nil {
		return nil, err
	}
	for l, cut := range cuts {
		if cut.Err != nil {
			p.fail(ctx, cut.Err, l)
			continue
		}
		l.run.Removed, l.run.Through = cut.Through-l.head.Expired, cut.Through
		if l.noted.Oldest = max(cut.CreatedAt, cut.NextCreatedAt); cut.NextCreatedAt == 0 {
			unknown = append(unknown, l)
		}
	}
	return unknown, nil
}

// limit returns the last of a log's old records that may go.
func (p *pass) limit(ctx context.Context, l *log) (through uint64, err error) {
	for _, lot := range l.lots {
		through = max(through, lot.Last)
	}
	if p.Archive == nil || through <= l.head.Expired {
		return through, nil
	}
	archived, err := p.Archive.Through(ctx, l.tenant.ID)
	if err != nil {
		return 0, fmt.Errorf("reading the archive's progress: %w", err)
	}
	if through > archived {
		l.run.Result = "some expired records are kept until they are archived"
	}
	return min(through, archived), nil
}

func (p *pass) findOldest(ctx context.Context, logs []*log) error {
	if len(logs) == 0 {
		return nil
	}
	oldest, err := p.Records.Oldest(ctx, boundariesOf(logs))
	if err != nil {
		return fmt.Errorf("finding the oldest records that stay: %w", err)
	}
	for _, l := range logs {
		l.noted.Oldest = cmp.Or(oldest[l.tenant.ID], l.noted.Oldest)
	}
	return nil
}

// note sets the deadlines of what has newly expired, and hides it. The tenants are
// written last, so a boundary that is ahead of its tenant shows an interrupted pass.
func (p *pass) note(ctx context.Context, logs []*log) error {
	deadlines, moved := map[string]time.Time{}, map[string]int64{}
	for _, l := range logs {
		if l.noted.LookedAt = p.now; l.run.Through <= l.noted.Through {
			continue
		}
		moved[l.tenant.ID] = int64(l.run.Through)
		l.noted.Through, l.noted.LatestTS, l.noted.Unpruned = l.run.Through, 0, p.Archive != nil
		for _, lot := range l.lots {
			l.noted.LatestTS = max(l.noted.LatestTS, lot.LatestTS)
			by := l.tenant.RemoveBy(time.Unix(0, lot.Oldest), p.now)
			if earlier, has := deadlines[lot.Partition]; !has || by.Before(earlier) {
				deadlines[lot.Partition] = by
			}
		}
	}
	if err := errors.Join(p.Deadlines.Add(ctx, deadlines), p.Records.AddBoundaries(ctx, moved)); err != nil {
		return fmt.Errorf("noting the new boundaries: %w", err)
	}
	return each(logs, func(l *log) error { return p.Tenants.NoteExpiry(ctx, l.tenant.ID, l.noted) })
}
