package main

import (
	"context"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
)

func rejectsCommand() *cobra.Command {
	var limit int
	cmd := connected(&cobra.Command{
		Use: "rejects", Short: "List the NATS messages that could not be accepted, newest first", Example: "  annal rejects --tenant acme",
	}, func(ctx context.Context, r *remote, _ []string) error {
		return r.list(ctx, client.Get("/rejects", url.Values{"limit": {strconv.Itoa(limit)}}), "rejects", "received_at", "reason", "payload")
	})
	cmd.Flags().IntVarP(&limit, "limit", "n", 50, "how many, up to 1000")
	return cmd
}
