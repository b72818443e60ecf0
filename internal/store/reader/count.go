package reader

import (
	"context"
	"slices"

	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// Count returns the largest groups of the events that match a filter, and their total.
func (v *Reader) Count(ctx context.Context, n filter.Node, by store.Grouping) (groups []store.Group, total store.Group, err error) {
	s, err := v.Select(ctx, n)
	if err != nil {
		return nil, total, err
	}
	if by, _, err = v.JoinActors(ctx, s, by); err != nil {
		return nil, total, err
	}
	if groups, total, err = v.DB.Top(ctx, s, by); err != nil {
		return nil, total, err
	}
	return groups, total, v.ShowKeys(ctx, s, by, groups)
}

// RevealKeys is [Reader.Reveal] for the keys of groups.
func (v *Reader) RevealKeys(ctx context.Context, groups []store.Group) error {
	var texts []Text
	for _, g := range groups {
		for i := range g.Key {
			texts = append(texts, Text{Value: &g.Key[i]})
		}
	}
	return v.Reveal(ctx, texts)
}

const maxActions = 10_000

// Actions lists the distinct actions in order. If there are too many it keeps the
// commonest, and reports that.
func (v *Reader) Actions(ctx context.Context) (actions []string, truncated bool, err error) {
	groups, _, err := v.Count(ctx, nil, store.Grouping{By: []filter.Target{filter.Field("action")}, Limit: maxActions + 1})
	actions = make([]string, min(len(groups), maxActions))
	for i := range actions {
		actions[i] = groups[i].Key[0]
	}
	slices.Sort(actions)
	return actions, len(groups) > maxActions, err
}
