package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/store/filter"
)

// conditionFlags returns the function that reads the flags which say when a rule fires.
func conditionFlags(cmd *cobra.Command) func(*remote) map[string]any {
	var window time.Duration
	threshold := cmd.Flags().Int("threshold", 1, "how many matching events of one group make it fire")
	cmd.Flags().Var(newSpan(&window, 5*time.Minute), "window", "within how long, and how long the group then rests")
	by := cmd.Flags().StringSlice("by", nil, "count each value of these fields apart")
	choices(cmd, "by", fieldNames("")...)
	return func(r *remote) map[string]any {
		return r.given(map[string]any{"threshold": *threshold, "window=window_seconds": int(window.Seconds()), "by=group_by": strings.Join(*by, ",")})
	}
}

// ruleFlags is conditionFlags with what only a stored rule has.
func ruleFlags(cmd *cobra.Command) func(*remote) map[string]any {
	var delay time.Duration
	condition := conditionFlags(cmd)
	cmd.Flags().Var(newSpan(&delay, 0), "max-delay", "ignore events that arrive later than this (default: the window, and at least 15m)")
	return func(r *remote) map[string]any {
		body := condition(r)
		if cmd.Flags().Changed("max-delay") {
			body["max_delay_seconds"] = int(delay.Seconds())
		}
		return body
	}
}

func alertPath(id string) string { return "/alerts/" + url.PathEscape(id) }

func alertCommand() *cobra.Command {
	one := func(name, short, method string, body any) *cobra.Command {
		return connected(&cobra.Command{Use: name + " ID", Short: short, Example: "  annal alert " + name + " ID", Args: cobra.ExactArgs(1)},
			func(ctx context.Context, r *remote, args []string) error {
				request := client.Request{Method: method, Path: alertPath(args[0]), Body: body}
				if method == http.MethodDelete {
					return r.showIfConfirmed(ctx, "Remove the alert", request)
				}
				return r.showQueried(ctx, request)
			})
	}
	return group("alert", "Be told when events match a rule", alertCreate(), alertUpdate(), alertPreview(), alertFirings(),
		connected(&cobra.Command{Use: "list", Short: "List the alerts with their status", Example: "  annal alert list"},
			func(ctx context.Context, r *remote, _ []string) error {
				return r.list(ctx, client.Get("/alerts", nil), "alerts", "id!", "name", "status!", "fired>", "last_fired_at", "q")
			}),
		connected(&cobra.Command{Use: "templates", Short: "List the ready rules", Example: "  annal alert templates"},
			func(ctx context.Context, r *remote, _ []string) error {
				return r.list(ctx, client.Get("/alerts/templates", nil), "templates", "id!", "name", "threshold>", "window_seconds>", "group_by", "q")
			}),
		one("show", "Show an alert's status", http.MethodGet, nil),
		one("pause", "Stop counting", http.MethodPatch, map[string]bool{"paused": true}),
		one("resume", "Count again, from the next event", http.MethodPatch, map[string]bool{"paused": false}),
		destructive(one("delete", "Remove an alert; its firings stay in the log", http.MethodDelete, nil)))
}

func alertCreate() *cobra.Command {
	cmd := withQuery(&cobra.Command{Use: "create [NAME [QUERY]]", Aliases: []string{"add"}, Short: "Add an alert",
		Example: `  annal alert create 'Password guessing' action:user.login_failed --threshold 10 --window 5m --by ip
  annal alert create --template password-guessing
  annal destination create webhook https://alerts.example.com/annal --query 'source:annal action:alert.fire'`})
	settings := ruleFlags(cmd)
	template := cmd.Flags().String("template", "", "start from one of annal alert templates")
	return connected(cmd, func(ctx context.Context, r *remote, args []string) error {
		if len(args) < 2 && *template == "" {
			return errors.New("give a name and a query, or --template")
		}
		body := settings(r)
		if body["template"] = *template; len(args) > 0 {
			body["name"] = args[0]
		}
		if len(args) > 1 {
			body["q"] = strings.Join(args[1:], " ")
		}
		return r.showQueried(ctx, client.Post("/alerts", body))
	})
}

func alertUpdate() *cobra.Command {
	cmd := &cobra.Command{Use: "update ID", Short: "Change an alert", Example: "  annal alert update ID --threshold 20", Args: cobra.ExactArgs(1)}
	settings := ruleFlags(cmd)
	name, q := cmd.Flags().String("name", "", "the new name"), cmd.Flags().String("query", "", "the new query")
	cmd.MarkFlagsOneRequired("name", "query", "threshold", "window", "by", "max-delay")
	return connected(cmd, func(ctx context.Context, r *remote, args []string) error {
		body := settings(r)
		for member, value := range r.given(map[string]any{"name": *name, "query=q": *q}) {
			body[member] = value
		}
		return r.showQueried(ctx, client.Request{Method: http.MethodPatch, Path: alertPath(args[0]), Body: body})
	})
}

// A burst is the events that make a rule fire.
type burst struct {
	AlertName    string `json:"alert_name"`
	Group, To, Q string
	Count        int
}

func (b burst) row() []string {
	at, _ := time.Parse(time.RFC3339Nano, b.To)
	return []string{at.Format(time.DateTime), cmp.Or(b.Group, "-"), terminal.Count(b.Count), b.Q}
}

func alertPreview() *cobra.Command {
	var s selection
	cmd := s.register(&cobra.Command{Use: "preview [QUERY]", Short: "Show how often a rule would have fired last week",
		Example: "  annal alert preview action:user.login_failed --threshold 10 --window 5m --by ip\n  annal alert preview --template mass-export --since 30d"})
	condition := conditionFlags(cmd)
	template := cmd.Flags().String("template", "", "start from one of annal alert templates")
	return connected(cmd, func(ctx context.Context, r *remote, args []string) error {
		query, err := s.query(args)
		if err != nil {
			return err
		}
		query.Set("template", *template)
		for name, value := range condition(r) {
			query.Set(name, fmt.Sprint(value))
		}
		text, err := r.Bytes(ctx, client.Get("/alerts/preview", query))
		if err != nil {
			return pointAt(err, query)
		}
		var reply struct {
			Matched, Firings int
			Truncated        bool
			Latest           []burst
			Warnings         []filter.Warning
		}
		if err := json.Unmarshal(text, &reply); err != nil {
			return err
		}
		if r.warn(reply.Warnings); r.json {
			return r.line(text)
		}
		var rows [][]string
		for _, b := range reply.Latest {
			rows = append(rows, b.row())
		}
		if rows != nil {
			if err := terminal.NewTable(r.out, "TIME!", "GROUP", "EVENTS>", "SEARCH").Print(r.out, rows); err != nil {
				return err
			}
		}
		times := terminal.Count(reply.Firings) + " times"
		if reply.Truncated {
			times = "at least " + times
		} else if reply.Firings == 1 {
			times = "once"
		}
		_, err = fmt.Fprintf(r.out, "It would have fired %s, on %s matching events.\n", times, terminal.Count(reply.Matched))
		return err
	})
}

func alertFirings() *cobra.Command {
	cmd := &cobra.Command{Use: "firings [ID]", Short: "List the latest firings, with the search for what matched", Example: "  annal alert firings", Args: cobra.MaximumNArgs(1)}
	limit := cmd.Flags().IntP("limit", "n", 50, "how many, up to 1000")
	return connected(cmd, func(ctx context.Context, r *remote, args []string) error {
		var page struct{ Events []json.RawMessage }
		query := url.Values{"q": {"source:annal action:alert.fire"}, "resource_id": args, "limit": {fmt.Sprint(*limit)}}
		if err := r.JSON(ctx, client.Get("/events", query), &page); err != nil {
			return err
		}
		if r.json {
			return newEventPrinter(r, "").print(page.Events)
		} else if len(page.Events) == 0 {
			_, err := fmt.Fprintln(r.err, "No alert has fired.")
			return err
		}
		var rows [][]string
		for _, text := range page.Events {
			var e struct{ Metadata burst }
			if err := json.Unmarshal(text, &e); err != nil {
				return err
			}
			row := e.Metadata.row()
			rows = append(rows, append([]string{row[0], e.Metadata.AlertName}, row[1:]...))
		}
		return terminal.NewTable(r.out, "TIME!", "ALERT", "GROUP", "EVENTS>", "SEARCH").Print(r.out, rows)
	})
}
