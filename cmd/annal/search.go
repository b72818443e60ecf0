package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store/filter"
)

const pageSize = 1000

// An eventPrinter prints events as they come, in one table or as JSON lines.
type eventPrinter struct {
	*remote
	table *terminal.Table
	zone  *time.Location
	// withTenants is the table for the events of all tenants.
	withTenants *terminal.Table
}

func newEventPrinter(r *remote, tz string) *eventPrinter {
	p := &eventPrinter{remote: r, table: terminal.NewTable(r.out, "TIME!", "ACTION", "ACTOR", "RESOURCE", "OUTCOME!"), zone: time.UTC}
	if p.table.Width == 0 || p.table.Width >= 140 {
		p.table = terminal.NewTable(r.out, "TIME!", "ACTION", "ACTOR", "RESOURCE", "OUTCOME!", "ID!")
	}
	if zone, err := time.LoadLocation(tz); err == nil {
		p.zone = zone
	}
	return p
}

func (p *eventPrinter) print(events []json.RawMessage) error {
	var rows [][]string
	for _, e := range events {
		if p.json {
			if err := p.line(e); err != nil {
				return err
			}
			continue
		}
		field := func(name string) string { return rawjson.Text(rawjson.Get(string(e), name)) }
		ts, _ := time.Parse(time.RFC3339Nano, field("ts"))
		onBehalf := field("impersonated_user_id")
		if onBehalf != "" {
			onBehalf = " as " + onBehalf
		}
		rows = append(rows, []string{ts.In(p.zone).Format(time.DateTime), field("action"),
			cmp.Or(field("actor_email"), field("actor_id"), field("actor_name"), field("actor_type")) + onBehalf,
			strings.TrimSpace(field("resource_type") + " " + cmp.Or(field("resource_name"), field("resource_id"))),
			field("outcome"), field("id")}[:len(p.table.Columns)])
	}
	if len(rows) == 0 {
		return nil
	}
	table, rows := p.addTenants(events, rows)
	return table.Print(p.out, rows)
}

func searchCommand() *cobra.Command {
	var s selection
	var limit int
	var order string
	saved := new(string)
	cmd := connected(s.register(&cobra.Command{
		Use:   "search [QUERY]",
		Short: "List events, newest first",
		Example: `  annal search 'action:dashboard.* outcome:denied' --since 24h
  annal search '"sales report"' -n 0 --json`,
	}), func(ctx context.Context, r *remote, args []string) error {
		args, err := withSaved(ctx, r, *saved, args)
		if err != nil {
			return err
		}
		query, err := s.query(args)
		if err != nil {
			return err
		} else if limit < 0 {
			return errors.New("--limit cannot be negative")
		}
		query.Set("order", order)
		printer := newEventPrinter(r, s.tz)
		for count := 0; ; {
			if query.Set("limit", strconv.Itoa(pageSize)); limit > 0 {
				query.Set("limit", strconv.Itoa(min(pageSize, limit-count)))
			}
			var page struct {
				Events   []json.RawMessage
				Next     string `json:"next_cursor"`
				Warnings []filter.Warning
			}
			if err := r.JSON(ctx, client.Get("/events", query), &page); err != nil {
				return pointAt(err, query)
			}
			if count == 0 {
				r.warn(page.Warnings)
			}
			if err := printer.print(page.Events); err != nil {
				return err
			}
			switch count += len(page.Events); {
			case count == 0 && !r.json && page.Warnings != nil:
				fmt.Fprintln(r.err, "No events match the search as it is written.")
			case count == 0 && !r.json:
				fmt.Fprintln(r.err, "No events match.")
			case page.Next != "" && count == limit:
				fmt.Fprintf(r.err, "More events match than these %s; -n 0 shows them all.\n", terminal.Count(count))
			case page.Next != "":
				query.Set("cursor", page.Next)
				continue
			}
			return nil
		}
	})
	cmd.Flags().IntVarP(&limit, "limit", "n", 50, "how many events; 0 means all")
	cmd.Flags().StringVar(&order, "order", "desc", "desc or asc, by time")
	savedFlag(cmd, saved)
	choices(cmd, "order", "desc", "asc")
	return cmd
}
