package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
)

func retentionCommand() *cobra.Command {
	var days int
	var autoDelete, dryRun bool
	set := connected(&cobra.Command{
		Use: "set", Short: "Change how long events are kept; a shortening deletes nothing for 72 hours", Example: "  annal retention set --days 365",
	}, func(ctx context.Context, r *remote, _ []string) error {
		body := r.given(map[string]any{"days=retention_days": days, "auto-delete": autoDelete})
		if len(body) == 0 {
			return errors.New("give --days, --auto-delete or both")
		}
		return r.showIfConfirmed(ctx, "Change how long events are kept", client.Request{Method: http.MethodPut, Path: "/retention", Body: body})
	})
	set.Flags().IntVar(&days, "days", 0, "how many days; 0 keeps events for ever")
	set.Flags().BoolVar(&autoDelete, "auto-delete", true, "whether expired events are removed")

	run := clientCommand(&cobra.Command{
		Use: "run", Short: "Remove the expired events of every tenant now", Example: "  annal retention run --dry-run",
	}, func(ctx context.Context, r *remote, _ []string) error {
		if err := r.connect(true); err != nil {
			return err
		}
		query := url.Values{"dry_run": {strconv.FormatBool(dryRun)}}
		if r.cmd.Flags().Changed("tenant") {
			query.Set("tenant", r.Tenant)
		}
		if !dryRun {
			if err := confirm(r.cmd, "Remove the expired events of %s at %s for good?", cmp.Or(query.Get("tenant"), "every tenant"), r.URL); err != nil {
				return err
			}
		}
		return r.list(ctx, client.Request{Method: http.MethodPost, Path: "/v1/retention/run", Query: query}, "expiries", "tenant_id", "removed>", "through_sequence>", "result")
	})
	run.Flags().BoolVar(&dryRun, "dry-run", false, "show what would be removed, and remove nothing")

	return group("retention", "Show, change and run retention", destructive(set), destructive(run), connected(&cobra.Command{
		Use: "get", Aliases: []string{"show"}, Short: "Show a tenant's retention and its last run", Example: "  annal retention get",
	}, func(ctx context.Context, r *remote, _ []string) error {
		return r.show(ctx, client.Get("/retention", nil))
	}))
}
