package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mattn/go-runewidth"
	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store/filter"
)

// takesQuery marks the commands whose arguments are a query.
const takesQuery = "query"

// A selection is the flags that choose events.
type selection struct{ since, from, to, tz string }

func fieldNames(suffix string) []string {
	names := []string{filter.Actor.Name + suffix}
	for _, f := range event.Fields {
		names = append(names, f.Name+suffix)
	}
	return names
}

func withQuery(cmd *cobra.Command) *cobra.Command {
	cmd.Args, cmd.Annotations = cobra.ArbitraryArgs, map[string]string{takesQuery: "yes"}
	cmd.ValidArgsFunction = cobra.FixedCompletions(fieldNames(":"), cobra.ShellCompDirectiveNoSpace|cobra.ShellCompDirectiveNoFileComp)
	return cmd
}

func (s *selection) register(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar(&s.since, "since", "", "only the last 30m, 24h, 7d, 2w and so on")
	cmd.Flags().StringVar(&s.from, "from", "", "from this time or date, or now-1h, now-7d, today and so on")
	cmd.Flags().StringVar(&s.to, "to", "", "up to and including this time or date")
	cmd.Flags().StringVar(&s.tz, "tz", "", "the zone of dates and buckets, such as Europe/Oslo (default UTC)")
	return withQuery(cmd)
}

func (s *selection) query(args []string) (url.Values, error) {
	if s.since != "" {
		span, err := parseSpan(s.since)
		if err != nil {
			return nil, fmt.Errorf("--since: %w", err)
		} else if s.from != "" {
			return nil, errors.New("give --since or --from, not both")
		}
		s.from = time.Now().Add(-span).UTC().Format(time.RFC3339)
	}
	query := url.Values{}
	for name, value := range map[string]string{"q": strings.Join(args, " "), "from": s.from, "to": s.to, "tz": s.tz} {
		if value != "" {
			query.Set(name, value)
		}
	}
	return query, nil
}

// warn prints the server's doubts about a query, where they cannot spoil a pipe.
func (r *remote) warn(warnings []filter.Warning) {
	for _, w := range warnings {
		if w.Position > 0 {
			w.Detail = fmt.Sprintf("position %d: %s", w.Position, w.Detail)
		}
		fmt.Fprintln(r.err, "Warning:", terminal.Safe(w.Detail))
		if w.Suggestion != "" {
			fmt.Fprintln(r.err, "  Try:", terminal.Safe(w.Suggestion))
		}
	}
}

// warnOf is for a reply that has no room for warnings, such as a file.
func (r *remote) warnOf(ctx context.Context, q string) {
	reading, _ := filter.Read(q, time.UTC) // the server reports a mistake
	if reading.Warnings == nil && reading.Guesses != nil {
		var page struct{ Warnings []filter.Warning }
		_ = r.JSON(ctx, client.Get("/events", url.Values{"q": {q}, "limit": {"1"}}), &page) // the request that follows reports a failure
		reading.Warnings = page.Warnings
	}
	r.warn(reading.Warnings)
}

// showQueried is [remote.show] for a reply about a stored query, which the request may have set.
func (r *remote) showQueried(ctx context.Context, request client.Request) error {
	reply, err := r.Bytes(ctx, request)
	if body, _ := request.Body.(map[string]any); err != nil {
		q, _ := body["q"].(string)
		return pointAt(err, url.Values{"q": {q}})
	}
	var doubts struct{ Warnings []filter.Warning }
	if err := json.Unmarshal(reply, &doubts); err != nil {
		return err
	}
	if r.warn(doubts.Warnings); r.json {
		return r.line(reply)
	}
	return r.showMembers(slices.DeleteFunc(rawjson.Split(nil, strings.TrimSpace(string(reply))), func(m rawjson.Member) bool { return m.Name == "warnings" }))
}

// pointAt shows where in the query a mistake is.
func pointAt(err error, query url.Values) error {
	q := []rune(query.Get("q"))
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Position > 0 && refusal.Position <= len(q)+1 && len(q) < 200 {
		return fmt.Errorf("%w\n  %s\n  %s^", err, string(q), strings.Repeat(" ", runewidth.StringWidth(string(q[:refusal.Position-1]))))
	}
	return err
}
