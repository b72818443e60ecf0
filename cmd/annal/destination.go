package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"os"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/evidence/chain"
)

// destinationFlags returns the function that reads the flags which create and update share.
func destinationFlags(cmd *cobra.Command) func(*remote) map[string]any {
	flags := cmd.Flags()
	name, q := flags.String("name", "", "a name for people"), flags.String("query", "", "send only the events that match")
	token := flags.String("token", "", "the service's token; for S3, ACCESS_KEY_ID:SECRET_ACCESS_KEY (ANNAL_DESTINATION_TOKEN)")
	index, region := flags.String("index", "", "the Splunk index"), flags.String("region", "", "the S3 region")
	reveal := flags.Bool("reveal-identities", false, "send addresses and names in place of pseudonyms")
	return func(r *remote) map[string]any {
		body := r.given(map[string]any{"name": *name, "query=q": *q, "token": *token, "index": *index, "region": *region, "reveal-identities": *reveal})
		if given := cmp.Or(*token, os.Getenv("ANNAL_DESTINATION_TOKEN")); given != "" {
			body["token"] = given
		}
		return body
	}
}

// oneDestination is a subcommand whose argument is a destination's id.
func oneDestination(name, short, example string, run func(ctx context.Context, r *remote, path string) error) *cobra.Command {
	return connected(&cobra.Command{Use: name + " ID", Short: short, Example: "  annal destination " + name + " ID" + example, Args: cobra.ExactArgs(1)},
		func(ctx context.Context, r *remote, args []string) error {
			return run(ctx, r, "/destinations/"+url.PathEscape(args[0]))
		})
}

func destinationCommand() *cobra.Command {
	send := func(method string, body any) func(context.Context, *remote, string) error {
		return func(ctx context.Context, r *remote, path string) error {
			return r.show(ctx, client.Request{Method: method, Path: path, Body: body})
		}
	}
	return group("destination", "Send events on to Splunk, Datadog, a webhook or S3", destinationCreate(), destinationUpdate(), destinationReplay(),
		connected(&cobra.Command{Use: "list", Short: "List the destinations with their health", Example: "  annal destination list"},
			func(ctx context.Context, r *remote, _ []string) error {
				return r.list(ctx, client.Get("/destinations", nil), "destinations", "id!", "type", "url", "status", "lag>", "set_aside_count>", "last_error")
			}),
		oneDestination("show", "Show a destination's status", "", send(http.MethodGet, nil)),
		oneDestination("pause", "Stop sending, and keep the cursor", "", send(http.MethodPatch, map[string]bool{"paused": true})),
		oneDestination("resume", "Go on from the cursor", "", send(http.MethodPatch, map[string]bool{"paused": false})),
		destructive(oneDestination("delete", "Remove a destination", "", func(ctx context.Context, r *remote, path string) error {
			return r.showIfConfirmed(ctx, "Remove the destination and its cursor", client.Request{Method: http.MethodDelete, Path: path})
		})),
		oneDestination("test", "Send one test event", "", func(ctx context.Context, r *remote, path string) error {
			var result struct{ Error string }
			if err := r.JSON(ctx, client.Post(path+"/test", nil), &result); err != nil {
				return err
			} else if result.Error != "" {
				return verdict(r, "", nil, chain.Tally{}, errors.New(result.Error))
			}
			return verdict(r, "the service took the test event", nil, chain.Tally{}, nil)
		}))
}

func destinationCreate() *cobra.Command {
	cmd := &cobra.Command{
		Use: "create TYPE URL", Aliases: []string{"add"}, Short: "Add a destination of type splunk, datadog, webhook or s3", Args: cobra.ExactArgs(2),
		ValidArgs: []string{"splunk", "datadog", "webhook", "s3"},
		Example: `  annal destination create webhook https://alerts.example.com/annal --query severity:error
  annal destination create splunk https://splunk.example.com:8088 --token TOKEN --from-sequence 1`,
	}
	settings, from := destinationFlags(cmd), cmd.Flags().Uint64("from-sequence", 0, "start here (default: with the next event)")
	return connected(cmd, func(ctx context.Context, r *remote, args []string) error {
		body := settings(r)
		if body["type"], body["url"] = args[0], args[1]; cmd.Flags().Changed("from-sequence") {
			body["from_sequence"] = *from
		}
		return r.show(ctx, client.Post("/destinations", body))
	})
}

func destinationUpdate() *cobra.Command {
	var settings func(*remote) map[string]any
	var address string
	var rotate bool
	cmd := oneDestination("update", "Change a destination", " --to https://new.example.com --token TOKEN", func(ctx context.Context, r *remote, path string) error {
		body := settings(r)
		if body["rotate_secret"] = rotate; address != "" {
			body["url"] = address
		}
		return r.show(ctx, client.Request{Method: http.MethodPatch, Path: path, Body: body})
	})
	settings = destinationFlags(cmd)
	cmd.Flags().StringVar(&address, "to", "", "a new URL, which needs the token again")
	cmd.Flags().BoolVar(&rotate, "rotate-secret", false, "give a webhook a new signing secret; the old one signs too for 24 hours")
	return cmd
}

func destinationReplay() *cobra.Command {
	var sequence uint64
	var from string
	cmd := oneDestination("replay", "Send again from a sequence or a time", " --from 2026-03-01", func(ctx context.Context, r *remote, path string) error {
		return r.show(ctx, client.Post(path+"/replay", r.given(map[string]any{"from-sequence": sequence, "from": from})))
	})
	cmd.Flags().Uint64Var(&sequence, "from-sequence", 0, "the first sequence to send")
	cmd.Flags().StringVar(&from, "from", "", "start with the first event at or after this time")
	cmd.MarkFlagsOneRequired("from-sequence", "from")
	return cmd
}
