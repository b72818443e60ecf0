package view

import (
	"context"

	"github.com/annal-audit/annal/internal/filter"
	"github.com/annal-audit/annal/internal/store"
)

// Count returns the largest groups of the events that match a filter, and their total.
func (v *View) Count(ctx context.Context, n filter.Node, by store.Grouping) (groups []store.Group, total store.Group, err error) {
	s, err := v.Select(ctx, n)
	if err != nil {
		return nil, total, err
	}
	if groups, total, err = v.DB.Top(ctx, s, by); err != nil {
		return nil, total, err
	}
	return groups, total, v.RevealKeys(ctx, groups)
}

// RevealKeys is [View.Reveal] for the keys of groups.
func (v *View) RevealKeys(ctx context.Context, groups []store.Group) error {
	var texts []Text
	for _, g := range groups {
		for i := range g.Key {
			texts = append(texts, Text{Value: &g.Key[i]})
		}
	}
	return v.Reveal(ctx, texts)
}
