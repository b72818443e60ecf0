package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
)

func readyCommand() *cobra.Command {
	return clientCommand(&cobra.Command{Use: "ready", Short: "Fail unless the server can serve; for health checks", Example: "  annal ready --url http://127.0.0.1:8080"},
		func(ctx context.Context, r *remote, _ []string) error {
			r.Key = "none" // the route needs no credential
			if err := r.connect(false); err != nil {
				return err
			}
			return r.show(ctx, client.Get("/readyz", nil))
		})
}
