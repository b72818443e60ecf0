package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
)

func tenantCommand() *cobra.Command {
	return group("tenant", "Create, list and delete tenants, and change their settings", tenantCreate(), tenantList(), tenantSettings(), tenantDelete(), tenantUndelete())
}

func tenantList() *cobra.Command {
	var order string
	var limit int
	var problems bool
	cmd := clientCommand(&cobra.Command{
		Use: "list [PART OF AN ID]", Short: "List the tenants, with their volume and their problems", Args: cobra.ArbitraryArgs,
		Example: "  annal tenant list --order events -n 20\n  annal tenant list --problems",
	}, func(ctx context.Context, r *remote, args []string) error {
		if err := r.connect(true); err != nil {
			return err
		}
		query := url.Values{"q": {strings.Join(args, " ")}, "order": {order}, "problems": {strconv.FormatBool(problems)}}
		if limit != 0 {
			query.Set("limit", strconv.Itoa(limit))
		}
		var reply tenantPage
		if err := r.JSON(ctx, client.Get("/v1/tenants", query), &reply); err != nil {
			return err
		}
		return reply.print(r)
	})
	cmd.Flags().StringVar(&order, "order", "id", "id, or with the greatest first events, last_event_at, created_at or problems; :asc or :desc can follow")
	cmd.Flags().IntVarP(&limit, "limit", "n", 0, "how many tenants; 0 means all")
	cmd.Flags().BoolVar(&problems, "problems", false, "only those whose log does not verify, or that have paused destinations")
	choices(cmd, "order", "id", "events", "last_event_at", "created_at", "problems")
	return cmd
}

func planFlags(cmd *cobra.Command, plan, privacy *string) {
	cmd.Flags().StringVar(plan, "plan", "", "free, starter, business or enterprise")
	cmd.Flags().StringVar(privacy, "privacy", "", "standard or strict")
	choices(cmd, "plan", "free", "starter", "business", "enterprise")
	choices(cmd, "privacy", "standard", "strict")
}

func tenantCreate() *cobra.Command {
	var plan, privacy string
	cmd := clientCommand(&cobra.Command{
		Use: "create ID", Short: "Create a tenant", Example: "  annal tenant create acme --plan business", Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, r *remote, args []string) error {
		if err := r.connect(true); err != nil {
			return err
		}
		return r.show(ctx, client.Post("/v1/tenants", map[string]string{"id": args[0], "plan": plan, "privacy": privacy}))
	})
	planFlags(cmd, &plan, &privacy)
	return cmd
}

func tenantSettings() *cobra.Command {
	var plan, privacy, ip, rules string
	var keys, patterns []string
	cmd := clientCommand(&cobra.Command{
		Use: "settings", Short: "Show a tenant's settings, or change those that are given",
		Example: `  annal tenant settings --tenant acme --ip truncate --redact-keys ssn,iban
  annal tenant settings --rules '[{"action": "invoice.void", "severity": "error"}]'`,
	}, func(ctx context.Context, r *remote, _ []string) error {
		if err := r.connect(plan != ""); err != nil {
			return err
		}
		if !json.Valid([]byte(rules)) {
			return errors.New("--rules is not a JSON array")
		}
		changes := r.given(map[string]any{"plan": plan, "privacy": privacy, "ip": ip, "redact-keys": keys, "rules": json.RawMessage(rules),
			"redact-pattern=redact_patterns": slices.DeleteFunc(patterns, func(pattern string) bool { return pattern == "" })})
		if len(changes) == 0 {
			return r.show(ctx, client.Get("/settings", nil))
		}
		patch := client.Request{Method: http.MethodPatch, Path: "/settings", Body: changes}
		if plan != "" && !strings.EqualFold(plan, "enterprise") {
			return r.showIfConfirmed(ctx, "Change to a plan that limits how long events are kept", patch)
		}
		return r.show(ctx, patch)
	})
	planFlags(cmd, &plan, &privacy)
	cmd.Flags().StringVar(&ip, "ip", "", "keep, truncate or pseudonymize")
	cmd.Flags().StringSliceVar(&keys, "redact-keys", nil, "more names of secrets")
	cmd.Flags().StringArrayVar(&patterns, "redact-pattern", nil, "a regular expression for more secrets; can be repeated, and '' clears them")
	cmd.Flags().StringVar(&rules, "rules", "[]", "severity and category rules, as a JSON array")
	choices(cmd, "ip", "keep", "truncate", "pseudonymize")
	return destructive(cmd)
}

func tenantDelete() *cobra.Command {
	var now bool
	cmd := clientCommand(&cobra.Command{
		Use: "delete ID", Short: "Stop a tenant, and remove all of its data after 72 hours", Example: "  annal tenant delete acme", Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, r *remote, args []string) error {
		if err := r.connect(true); err != nil {
			return err
		}
		when := "after 72 hours"
		if now {
			when = "now"
		}
		if err := confirm(r.cmd, "Stop the tenant %s at %s, and remove all of its data %s?", args[0], r.URL, when); err != nil {
			return err
		}
		return r.show(ctx, client.Request{Method: http.MethodDelete, Path: "/v1/tenants/" + url.PathEscape(args[0]), Query: url.Values{"now": {strconv.FormatBool(now)}}})
	})
	cmd.Flags().BoolVar(&now, "now", false, "remove its data at once; this cannot be taken back")
	return destructive(cmd)
}

func tenantUndelete() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use: "undelete ID", Short: "Take a deletion back, within its 72 hours", Example: "  annal tenant undelete acme", Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, r *remote, args []string) error {
		if err := r.connect(true); err != nil {
			return err
		}
		return r.show(ctx, client.Post("/v1/tenants/"+url.PathEscape(args[0])+"/undelete", nil))
	})
}
