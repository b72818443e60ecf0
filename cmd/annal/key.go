package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
)

// keySubcommand works on a tenant's keys or, with --producer, on the platform's.
func keySubcommand(cmd *cobra.Command, run func(ctx context.Context, r *remote, path string, args []string) error) *cobra.Command {
	producer := cmd.Flags().Bool("producer", false, "producer keys, which write to any tenant and read nothing")
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		if err := r.connect(*producer); err != nil {
			return err
		}
		if *producer {
			return run(ctx, r, "/v1/keys", args)
		}
		return run(ctx, r, "/keys", args)
	})
}

func keyCommand() *cobra.Command {
	var kind, app, team, grace, expires string
	var createTenants bool
	var scopes []string
	create := keySubcommand(&cobra.Command{
		Use: "create NAME", Short: "Create a key, and show its secret once", Args: cobra.ExactArgs(1),
		Example: "  annal key create billing --scopes events.write\n  annal key create gateway --producer",
	}, func(ctx context.Context, r *remote, path string, args []string) error {
		body := r.given(map[string]any{"type": kind, "scopes": scopes, "app=app_id": app, "team": team, "create-tenants": createTenants})
		if span, err := parseSpan(expires); err == nil {
			body["expires_at"] = time.Now().Add(span).UTC().Format(time.RFC3339)
		} else if _, err := time.Parse(time.DateOnly, expires); err == nil {
			body["expires_at"] = expires + "T00:00:00Z"
		} else if expires != "" {
			body["expires_at"] = expires
		} else if r.cmd.Flags().Changed("expires") {
			return errors.New("--expires is empty; leave it out for a key that never expires")
		}
		body["name"] = args[0]
		return r.show(ctx, client.Post(path, body))
	})
	create.Flags().StringSliceVar(&scopes, "scopes", nil, "any of events.write, events.read, identities.read, destinations.manage and settings.manage")
	create.Flags().StringVar(&kind, "type", "sk", "sk, or pk for a key that can only write")
	create.Flags().StringVar(&app, "app", "", "limit the key to one app's events")
	create.Flags().StringVar(&team, "team", "", "the team that the key belongs to")
	create.Flags().StringVar(&expires, "expires", "", "when it stops working: a span such as 90d, a date or a time")
	create.Flags().BoolVar(&createTenants, "create-tenants", true, "whether a producer key's first event for a tenant creates that")
	choices(create, "scopes", "events.write", "events.read", "identities.read", "destinations.manage", "settings.manage")
	choices(create, "type", "sk", "pk")

	rotate := keySubcommand(destructive(&cobra.Command{
		Use: "rotate ID", Short: "Give a key a new secret", Args: cobra.ExactArgs(1), Example: "  annal key rotate ID --grace 1h",
	}), func(ctx context.Context, r *remote, path string, args []string) error {
		span, err := parseSpan(grace)
		if err != nil {
			return fmt.Errorf("--grace: %w", err)
		}
		return r.showIfConfirmed(ctx, "End the key's present secret in "+grace, client.Post(path+"/"+url.PathEscape(args[0])+"/rotate", map[string]int{"grace_seconds": int(span.Seconds())}))
	})
	rotate.Flags().StringVar(&grace, "grace", "24h", "how long the old secret keeps working")

	return group("key", "Create, list, rotate and revoke API keys", create, rotate, viewerTokenCommand(), whoAmICommand(), keySubcommand(&cobra.Command{
		Use: "list", Short: "List the keys", Example: "  annal key list --tenant acme",
	}, func(ctx context.Context, r *remote, path string, _ []string) error {
		return r.list(ctx, client.Get(path, nil), "keys", "id!", "name", "type", "scopes", "app_id", "last_used_at", "expires_at", "revoked_at")
	}), keySubcommand(destructive(&cobra.Command{
		Use: "revoke ID", Short: "Stop a key from working, at once", Args: cobra.ExactArgs(1), Example: "  annal key revoke ID",
	}), func(ctx context.Context, r *remote, path string, args []string) error {
		return r.showIfConfirmed(ctx, "Revoke the key for good", client.Request{Method: http.MethodDelete, Path: path + "/" + url.PathEscape(args[0])})
	}))
}

func viewerTokenCommand() *cobra.Command {
	var actor, label, ttl string
	var scopes []string
	cmd := connected(withQuery(&cobra.Command{
		Use: "viewer-token [QUERY]", Short: "Make a short-lived link to the viewer, locked to a search",
		Example: "  annal key viewer-token team:blue --actor u_42 --scopes destinations.manage",
	}), func(ctx context.Context, r *remote, args []string) error {
		span, err := parseSpan(ttl)
		if err != nil {
			return fmt.Errorf("--ttl: %w", err)
		}
		body := r.given(map[string]any{"actor=actor_id": actor, "label": label, "scopes": scopes})
		body["q"], body["ttl_seconds"] = strings.Join(args, " "), int(span.Seconds())
		return r.showQueried(ctx, client.Post("/viewer-tokens", body))
	})
	cmd.Flags().StringVar(&actor, "actor", "", "your id of its holder, under which their acts are logged")
	cmd.Flags().StringVar(&label, "label", "", "what the viewer tells its holder that they see")
	cmd.Flags().StringVar(&ttl, "ttl", "15m", "how long it works, at most 24h")
	cmd.Flags().StringSliceVar(&scopes, "scopes", nil, "identities.read, destinations.manage or both")
	choices(cmd, "scopes", "identities.read", "destinations.manage")
	return cmd
}

func whoAmICommand() *cobra.Command {
	return connected(&cobra.Command{
		Use: "whoami", Short: "Show what a key or a token may do, and in which tenant", Example: "  annal key whoami --key TOKEN",
	}, func(ctx context.Context, r *remote, _ []string) error {
		return r.show(ctx, client.Get("/v1/me", nil))
	})
}
