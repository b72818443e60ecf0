package main

import (
	"context"
	"net/http"
	"net/url"
	"os"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
)

func schemaCommand() *cobra.Command {
	var shared bool
	var after string
	// The operator's request is for every tenant if it names none.
	request := func(r *remote, method, action string) (client.Request, error) {
		call := client.Request{Method: method, Path: "/audit_logs/actions/" + url.PathEscape(action) + "/schemas"}
		if !shared {
			call.Header = http.Header{"Annal-Tenant": {r.Tenant}}
		}
		return call, r.connect(shared)
	}
	create := clientCommand(&cobra.Command{
		Use: "create ACTION FILE", Short: "Make a JSON file the next version of an action's schema", Args: cobra.ExactArgs(2),
		Example: "  annal schema create document.shared schema.json --shared",
	}, func(ctx context.Context, r *remote, args []string) error {
		call, err := request(r, http.MethodPost, args[0])
		if err != nil {
			return err
		}
		if call.Body, err = os.ReadFile(args[1]); err != nil {
			return err
		}
		return r.show(ctx, call)
	})
	list := clientCommand(&cobra.Command{
		Use: "list ACTION", Short: "List the newest 100 versions of an action's schema", Args: cobra.ExactArgs(1), Example: "  annal schema list document.shared",
	}, func(ctx context.Context, r *remote, args []string) error {
		call, err := request(r, http.MethodGet, args[0])
		if err != nil {
			return err
		}
		call.Query = url.Values{"limit": {"100"}, "after": {after}}
		return r.list(ctx, call, "data", "version", "created_at", "targets", "metadata.properties")
	})
	list.Flags().StringVar(&after, "before", "", "list only the versions before this one")
	for _, cmd := range []*cobra.Command{create, list} {
		cmd.Flags().BoolVar(&shared, "shared", false, "with the operator key: the schema that holds for every tenant")
	}
	return group("schema", "Create and list the schemas that events in the WorkOS dialect must match", create, list)
}
