package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
)

func eraseCommand() *cobra.Command {
	var email, actor string
	cmd := connected(&cobra.Command{
		Use:     "erase",
		Short:   "Remove a person's addresses and names for good; their events keep their pseudonyms",
		Example: "  annal erase --email ann@example.com\n  annal erase --actor-id u_42",
	}, func(ctx context.Context, r *remote, _ []string) error {
		return r.showIfConfirmed(ctx, "Erase "+email+actor+" for good", client.Post("/erasures", map[string]string{"email": email, "actor_id": actor}))
	})
	cmd.Flags().StringVar(&email, "email", "", "the person's address")
	cmd.Flags().StringVar(&actor, "actor-id", "", "the person's actor_id")
	cmd.MarkFlagsOneRequired("email", "actor-id")
	cmd.MarkFlagsMutuallyExclusive("email", "actor-id")
	return destructive(cmd)
}
