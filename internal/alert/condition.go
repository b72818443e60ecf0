package alert

import (
	"errors"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/store/reader"
)

const (
	maxThreshold     = 100_000
	maxWindowSeconds = 24 * 60 * 60
	maxGroupFields   = 3
	maxGroupByLength = 300
)

// A condition says when a rule's matches make it fire.
type condition struct {
	Threshold     int `json:"threshold"`
	WindowSeconds int `json:"window_seconds"`
	// GroupBy is fields or paths, with commas between them.
	GroupBy string `json:"group_by,omitempty"`
}

var defaultCondition = condition{Threshold: 1, WindowSeconds: 300}

func (c condition) window() time.Duration { return time.Duration(c.WindowSeconds) * time.Second }

func (c condition) check() error {
	switch {
	case c.Threshold < 1 || c.Threshold > maxThreshold:
		return fmt.Errorf("threshold must be from 1 to %d", maxThreshold)
	case c.WindowSeconds < 1 || c.WindowSeconds > maxWindowSeconds:
		return fmt.Errorf("window_seconds must be from 1 to %d", maxWindowSeconds)
	}
	_, err := c.grouping()
	return err
}

func (c condition) grouping() (by store.Grouping, err error) {
	if by.By, err = filter.ParseGrouping(c.GroupBy); err != nil {
		return by, fmt.Errorf("group_by: %w", err)
	}
	if len(by.By) > maxGroupFields || len(c.GroupBy) > maxGroupByLength {
		return by, fmt.Errorf("group_by takes at most %d fields, in %d bytes", maxGroupFields, maxGroupByLength)
	}
	if reader.HasAddress(c.GroupBy) {
		return by, errors.New("group_by cannot have an email address in it")
	}
	return by, nil
}

func isOwn(field, value string) filter.Node {
	return filter.And{filter.Is(field, value), filter.Is("source", event.OwnSource)}
}

// counted narrows a query to what can set a rule off: no firing does, or two rules could feed each other for ever.
func counted(n filter.Node) filter.Node {
	return filter.All(n, filter.Not{Node: isOwn("action", FireAction)})
}

// matching returns the filter of a rule with that query. The events about the rule itself are left out too.
func (r *rule) matching(q string) (filter.Node, error) {
	n, err := filter.Parse(q, time.UTC)
	return filter.All(counted(n), filter.Not{Node: isOwn("resource_id", r.ID)}), err
}
