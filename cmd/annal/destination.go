package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/evidence/chain"
)

var destinationTypes = []string{"splunk", "datadog", "sentinel", "elasticsearch", "syslog", "otlp", "slack", "webhook", "s3"}

// destinationSettings reads the flags that create and update share, with the URL if there is one.
type destinationSettings func(r *remote, address string) (map[string]any, error)

func destinationFlags(cmd *cobra.Command) destinationSettings {
	flags := cmd.Flags()
	token := flags.String("token", "", "the service's token or client secret; for S3 ACCESS_KEY_ID:SECRET_ACCESS_KEY, for Elasticsearch also USER:PASSWORD (ANNAL_DESTINATION_TOKEN)")
	caFile := flags.String("ca-file", "", `a PEM file with a private certificate authority to trust; "" removes it`)
	members := map[string]any{
		"name":              flags.String("name", "", "a name for people"),
		"query=q":           flags.String("query", "", "send only the events that match"),
		"format":            flags.String("format", "", "json or ocsf, and for syslog also cef (default json)"),
		"reveal-identities": flags.Bool("reveal-identities", false, "send addresses and names in place of pseudonyms"),
		"secret-url":        flags.Bool("secret-url", false, "the URL is a credential: encrypt it, and show only its host"),
		"index":             flags.String("index", "", "Splunk, Elasticsearch: the index"),
		"region":            flags.String("region", "", "S3: the region"),
		"client-id":         flags.String("client-id", "", "Sentinel: the application's id"),
		"directory-id":      flags.String("directory-id", "", "Sentinel: the Microsoft Entra tenant"),
		"token-url":         flags.String("token-url", "", "Sentinel: a token endpoint in place of the directory's usual one"),
		"token-header":      flags.String("token-header", "", "OTLP: the header that holds the token (default: a bearer token)"),
		"max-message-bytes": flags.Int("max-message-bytes", 0, "syslog: the longest message that the receiver takes whole (default 200000)"),
		"token":             token,
	}
	choices(cmd, "format", "json", "ocsf", "cef")
	return func(r *remote, address string) (body map[string]any, err error) {
		body = r.given(members)
		if given := cmp.Or(*token, os.Getenv("ANNAL_DESTINATION_TOKEN")); given != "" {
			body["token"] = given
		}
		if flags.Changed("ca-file") {
			if body["ca_certificate"], err = readCertificates(*caFile); err != nil {
				return nil, err
			}
		}
		if address != "" {
			body["url"], err = readAddress(address, cmd.InOrStdin())
		}
		return body, err
	}
}

func readCertificates(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	text, err := os.ReadFile(path)
	if bytes.Contains(text, []byte("PRIVATE KEY")) {
		return "", errors.New("--ca-file holds a private key; give a file with only the authority's certificate")
	}
	return string(bytes.TrimPrefix(text, []byte("\uFEFF"))), err
}

// readAddress takes - for a line of standard input, which keeps a URL that is a credential off the command line.
func readAddress(address string, in io.Reader) (string, error) {
	if address != "-" {
		return address, nil
	}
	lines := bufio.NewScanner(in)
	if !lines.Scan() {
		return "", cmp.Or(lines.Err(), errors.New("standard input has no URL"))
	}
	return lines.Text(), nil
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
			return r.showQueried(ctx, client.Request{Method: method, Path: path, Body: body})
		}
	}
	return group("destination", "Send events on to a SIEM, Slack, a webhook or S3", destinationCreate(), destinationUpdate(), destinationReplay(),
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
		Use: "create TYPE URL", Aliases: []string{"add"}, Short: "Add a destination", Args: cobra.ExactArgs(2), ValidArgs: destinationTypes,
		Long: "Add a destination. TYPE is one of " + strings.Join(destinationTypes, ", ") + ".\nA URL of - is read from standard input.",
		Example: `  annal destination create webhook https://alerts.example.com/annal --query severity:error
  annal destination create splunk https://splunk.example.com:8088 --token TOKEN --from-sequence 1
  annal destination create syslog tls://siem.example.com:6514 --format cef --ca-file ca.pem
  annal destination create slack - --query action:alert.fire < webhook-url.txt`,
	}
	settings, from := destinationFlags(cmd), cmd.Flags().Uint64("from-sequence", 0, "start here (default: with the next event)")
	return connected(cmd, func(ctx context.Context, r *remote, args []string) error {
		body, err := settings(r, args[1])
		if err != nil {
			return err
		}
		if body["type"] = args[0]; cmd.Flags().Changed("from-sequence") {
			body["from_sequence"] = *from
		}
		return r.showQueried(ctx, client.Post("/destinations", body))
	})
}

func destinationUpdate() *cobra.Command {
	var settings destinationSettings
	var address string
	var rotate bool
	cmd := oneDestination("update", "Change a destination", " --to https://new.example.com --token TOKEN", func(ctx context.Context, r *remote, path string) error {
		body, err := settings(r, address)
		if err != nil {
			return err
		}
		body["rotate_secret"] = rotate
		return r.showQueried(ctx, client.Request{Method: http.MethodPatch, Path: path, Body: body})
	})
	settings = destinationFlags(cmd)
	cmd.Flags().StringVar(&address, "to", "", "a new URL, which needs the token again; - reads it from standard input")
	cmd.Flags().BoolVar(&rotate, "rotate-secret", false, "give a webhook a new signing secret; the old one signs too for 24 hours")
	return cmd
}

func destinationReplay() *cobra.Command {
	var sequence uint64
	var from string
	cmd := oneDestination("replay", "Send again from a sequence or a time", " --from 2026-03-01", func(ctx context.Context, r *remote, path string) error {
		return r.showQueried(ctx, client.Post(path+"/replay", r.given(map[string]any{"from-sequence": sequence, "from": from})))
	})
	cmd.Flags().Uint64Var(&sequence, "from-sequence", 0, "the first sequence to send")
	cmd.Flags().StringVar(&from, "from", "", "start with the first event at or after this time")
	cmd.MarkFlagsOneRequired("from-sequence", "from")
	return cmd
}
