package alert

import (
	"errors"
	"net/http"
	"slices"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/store/reader"
)

const maxPreviewed = 10

var previewParams = []string{"q", "from", "to", "tz", "threshold", "window_seconds", "group_by", "template"}

// A previewReply says what a rule would have done.
type previewReply struct {
	Matched uint64 `json:"matched"`
	Firings int    `json:"firings"`
	Groups  int    `json:"groups"`
	// Truncated says that there were too many matches to read, so that firings and groups are at least these.
	Truncated bool             `json:"truncated,omitempty"`
	Latest    []burst          `json:"latest"`
	Warnings  []filter.Warning `json:"warnings,omitempty"`
}

// previewed reads the rule of a request, and completes its q and from.
func previewed(r *api.Request) (c condition, err error) {
	t, err := findTemplate(r.Query.Get("template"))
	if err != nil {
		return c, err
	}
	if r.Query.Get("q") == "" && t.Q == "" {
		return c, api.Errorf(http.StatusBadRequest, "q or template is required")
	}
	for name, fallback := range map[string]string{"q": t.Q, "from": "now-7d"} {
		if r.Query.Get(name) == "" {
			r.Query.Set(name, fallback)
		}
	}
	threshold, badThreshold := api.Int(r.Query, "threshold", int64(t.Threshold), 1, maxThreshold)
	seconds, badWindow := api.Int(r.Query, "window_seconds", int64(t.WindowSeconds), 1, maxWindowSeconds)
	if c = (condition{int(threshold), int(seconds), t.GroupBy}); r.Query.Has("group_by") {
		c.GroupBy = r.Query.Get("group_by")
	}
	return c, errors.Join(badThreshold, badWindow)
}

// preview takes every event as if it had come on time, so that imported history can be used to tune a rule.
func preview(r *api.Request) error {
	c, err := previewed(r)
	if err != nil {
		return err
	}
	by, err := c.grouping()
	if err != nil {
		return api.BadRequest(err)
	}
	n, err := api.Filter(r.Query)
	if err != nil {
		return err
	}
	v, err := r.Reader()
	if err != nil {
		return err
	}
	s, err := v.Select(r.Context(), counted(n))
	if err != nil {
		return err
	}
	reply := previewReply{Latest: []burst{}}
	if reply.Matched, err = v.DB.Count(r.Context(), s); err != nil {
		return err
	}
	if by, _, err = v.JoinActors(r.Context(), s, by); err != nil {
		return err
	}
	sliding, read := window{condition: c}, 0
	var lastGroup int64
	err = v.DB.Matches(r.Context(), s, store.Watch{Grouping: by, Threshold: c.Threshold}, func(m store.Match) error {
		if read++; sliding.add(m) {
			if reply.Firings++; reply.Groups == 0 || m.Group != lastGroup {
				reply.Groups, lastGroup = reply.Groups+1, m.Group
			}
			reply.keep(&sliding, m)
		}
		return nil
	})
	if reply.Truncated = read == store.MaxMatches && errors.Is(err, store.ErrTooCostly); err != nil && !reply.Truncated {
		return err
	}
	groups := make([]reader.Text, len(reply.Latest))
	for i := range groups {
		groups[i].Value = &reply.Latest[i].Group
	}
	if err := v.Reveal(r.Context(), groups); err != nil {
		return err
	}
	reply.Warnings = r.SearchWarnings(reply.Matched == 0)
	return r.JSON(http.StatusOK, reply)
}

// keep puts a firing among the latest, if it is one of them.
func (reply *previewReply) keep(sliding *window, m store.Match) {
	place := slices.IndexFunc(reply.Latest, func(b burst) bool { return b.at < m.At })
	if place < 0 {
		place = len(reply.Latest)
	}
	if place < maxPreviewed {
		reply.Latest = slices.Insert(reply.Latest[:min(len(reply.Latest), maxPreviewed-1)], place, sliding.burst(m))
	}
}
