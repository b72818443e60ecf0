package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/store/filter"
)

type statsReply struct {
	Total    uint64
	Distinct *uint64
	Warnings []filter.Warning
	Groups   []struct {
		Key      map[string]string `json:"key"`
		Count    uint64            `json:"count"`
		Distinct *uint64           `json:"distinct,omitempty"`
	}
}

func statsCommand() *cobra.Command {
	var s selection
	var by []string
	var interval, distinct string
	var limit int
	saved := new(string)
	cmd := connected(s.register(&cobra.Command{
		Use:   "stats [QUERY]",
		Short: "Count events by field or over time",
		Example: `  annal stats --by actor,outcome --from now-7d
  annal stats --interval day --since 7d outcome:denied
  annal stats --by metadata.region --distinct actors`,
	}), func(ctx context.Context, r *remote, args []string) error {
		args, err := withSaved(ctx, r, *saved, args)
		if err != nil {
			return err
		}
		query, err := s.query(args)
		if err != nil {
			return err
		}
		query.Set("group_by", strings.Join(by, ","))
		query.Set("interval", interval)
		query.Set("distinct", distinct)
		if r.cmd.Flags().Changed("limit") {
			query.Set("limit", strconv.Itoa(limit))
		}
		var reply statsReply
		if err := r.JSON(ctx, client.Get("/stats", query), &reply); err != nil {
			return pointAt(err, query)
		}
		if r.warn(reply.Warnings); !r.json {
			return reply.print(r, append([]string{"time"}, by...), distinct)
		}
		if len(by) == 0 && interval == "" {
			return r.value(map[string]any{"key": json.RawMessage("{}"), "count": reply.Total, "distinct": reply.Distinct})
		}
		for _, g := range reply.Groups {
			if err := r.value(g); err != nil {
				return err
			}
		}
		return nil
	})
	cmd.Flags().StringSliceVar(&by, "by", nil, "the fields to group by")
	cmd.Flags().StringVar(&interval, "interval", "", "minute, hour, day, week or month")
	cmd.Flags().StringVar(&distinct, "distinct", "", "also count the different actors, or values of a field")
	cmd.Flags().IntVarP(&limit, "limit", "n", 0, "how many groups (default 100, or 10 with --interval)")
	savedFlag(cmd, saved)
	choices(cmd, "by", fieldNames("")...)
	choices(cmd, "distinct", append(fieldNames(""), "actors")...)
	choices(cmd, "interval", "minute", "hour", "day", "week", "month")
	return cmd
}

// print draws the groups with their keys in the order that was asked for.
func (reply *statsReply) print(r *remote, order []string, distinct string) error {
	var most, shown uint64
	for _, g := range reply.Groups {
		most, shown = max(most, g.Count), shown+g.Count
	}
	if len(reply.Groups) > 0 {
		keys := slices.SortedFunc(maps.Keys(reply.Groups[0].Key), func(a, b string) int { return slices.Index(order, a) - slices.Index(order, b) })
		var headings []string
		for _, key := range keys {
			headings = append(headings, strings.ToUpper(key))
		}
		if headings = append(headings, "COUNT>"); distinct != "" {
			headings = append(headings, strings.ToUpper(distinct)+">")
		}
		table := terminal.NewTable(r.out, append(headings, "!")...)
		var rows [][]string
		for _, g := range reply.Groups {
			var row []string
			for _, key := range keys {
				row = append(row, cmp.Or(g.Key[key], "(none)"))
			}
			if row = append(row, terminal.Count(g.Count)); g.Distinct != nil {
				row = append(row, terminal.Count(*g.Distinct))
			}
			rows = append(rows, append(row, terminal.Bar(g.Count, most, min(40, cmp.Or(table.Width, 120)/4))))
		}
		if err := table.Print(r.out, rows); err != nil {
			return err
		}
	}
	summary := terminal.Count(reply.Total) + " events"
	if reply.Distinct != nil {
		summary += fmt.Sprintf(", %s distinct %s", terminal.Count(*reply.Distinct), terminal.Safe(distinct))
	}
	if shown > 0 && shown < reply.Total {
		summary += fmt.Sprintf("; %s are in groups beyond --limit", terminal.Count(reply.Total-shown))
	}
	_, err := fmt.Fprintln(r.out, summary)
	return err
}
