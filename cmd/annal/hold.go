package main

import (
	"context"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
)

func holdCommand() *cobra.Command {
	var from string
	create := connected(&cobra.Command{
		Use: "create REASON", Short: "Stop retention, erasure and expunging until the hold is released", Args: cobra.ExactArgs(1),
		Example: "  annal hold create 'case 2026-114' --from 2026-01-01",
	}, func(ctx context.Context, r *remote, args []string) error {
		return r.show(ctx, client.Post("/holds", map[string]string{"reason": args[0], "from": from}))
	})
	create.Flags().StringVar(&from, "from", "", "the start of the held range (default: the start of the log)")
	return group("hold", "Place, list and release legal holds", create, connected(&cobra.Command{
		Use: "list", Short: "List the holds", Example: "  annal hold list",
	}, func(ctx context.Context, r *remote, _ []string) error {
		return r.list(ctx, client.Get("/holds", nil), "holds", "id!", "from", "reason")
	}), connected(destructive(&cobra.Command{
		Use: "release ID", Short: "Release a hold", Args: cobra.ExactArgs(1), Example: "  annal hold release ID",
	}), func(ctx context.Context, r *remote, args []string) error {
		return r.showIfConfirmed(ctx, "Release the hold, so that what it keeps can expire", client.Request{Method: http.MethodDelete, Path: "/holds/" + url.PathEscape(args[0])})
	}))
}
