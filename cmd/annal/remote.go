package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/tenant"
)

const defaultListen = "127.0.0.1:8080"

// A remote is one run of a client command.
type remote struct {
	client.Client
	data string
	json bool

	cmd      *cobra.Command
	out, err io.Writer
}

// clientCommand gives cmd the flags that every client has, and runs it with a connection.
func clientCommand(cmd *cobra.Command, run func(ctx context.Context, r *remote, args []string) error) *cobra.Command {
	r := &remote{cmd: cmd}
	flags := cmd.Flags()
	r.addressFlags()
	flags.StringVar(&r.Tenant, "tenant", "", "the tenant (ANNAL_TENANT; default: default)")
	flags.StringVar(&r.data, "data", "", "the local server's data folder (ANNAL_DATA)")
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		r.begin()
		return run(cmd.Context(), r, args)
	}
	return cmd
}

func (r *remote) addressFlags() {
	flags := r.cmd.Flags()
	flags.StringVar(&r.URL, "url", "", "the server (ANNAL_URL; default: the local one)")
	flags.StringVar(&r.Key, "key", "", "an API key or a token (ANNAL_KEY; default: the local server's)")
	flags.BoolVar(&r.json, "json", false, "print JSON lines")
}

// begin completes the flags from the environment.
func (r *remote) begin() {
	r.out, r.err, r.Patience = r.cmd.OutOrStdout(), r.cmd.ErrOrStderr(), time.Second
	r.URL, r.Key = cmp.Or(r.URL, os.Getenv("ANNAL_URL")), cmp.Or(r.Key, os.Getenv("ANNAL_KEY"))
	r.Tenant, r.data = cmp.Or(r.Tenant, os.Getenv("ANNAL_TENANT"), tenant.Default), cmp.Or(r.data, os.Getenv("ANNAL_DATA"))
}

// connected is clientCommand for a command that always needs the server.
func connected(cmd *cobra.Command, run func(ctx context.Context, r *remote, args []string) error) *cobra.Command {
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		if err := r.connect(false); err != nil {
			return err
		}
		return run(ctx, r, args)
	})
}

// findLocal returns the server on the data folder. Only where no folder is named, and none is here, does it take the user's latest, and it then says so.
func (r *remote) findLocal() (dir datadir.Dir, server datadir.Server, found bool) {
	if dir, server, found = datadir.Find(r.data); found || r.data != "" || dir.IsInstallation() || r.URL != "" && r.Key != "" {
		return dir, server, found
	}
	latest, server, found := datadir.Find(datadir.Latest())
	if !found {
		return dir, server, false
	}
	if r.URL == "" {
		fmt.Fprintf(r.err, "Using the server at %s, on %s.\n", server.URL, terminal.Safe(string(latest)))
	}
	return latest, server, true
}

// connect fills in the local server's address and key where none were given. That
// is the admin key if it will do, because the operator's every access is logged.
func (r *remote) connect(operator bool) (err error) {
	if r.URL != "" && !strings.Contains(r.URL, "://") {
		r.URL = "http://" + r.URL
	}
	dir, server, found := r.findLocal()
	if r.URL == "" && !found && dir.IsInstallation() {
		return fmt.Errorf("the server on %s is not running; start it with annal serve, or name another with --url and --key", dir)
	} else if r.URL == "" && !found && r.Key != "" {
		r.URL = "http://" + defaultListen
		fmt.Fprintf(r.err, "Using the server at %s.\n", r.URL)
	}
	r.URL = cmp.Or(r.URL, server.URL)
	switch same := strings.Replace(strings.TrimSuffix(r.URL, "/"), "//localhost:", "//127.0.0.1:", 1) == server.URL; {
	case r.Key != "":
		return nil
	case !found:
		return errors.New("no local server is running; start one with annal serve, or name one with --url and --key")
	case !same:
		return errors.New("--url needs --key, because the local server's keys go only to the local server")
	case !operator && r.Tenant == tenant.Default:
		if r.Key, err = dir.Read(datadir.AdminKey); r.Key != "" || err != nil {
			return err
		}
	}
	r.Key, err = dir.Read(datadir.OperatorKey)
	if r.Key = cmp.Or(os.Getenv("ANNAL_OPERATOR_KEY"), r.Key); r.Key == "" && err == nil {
		err = errors.New("the local server's operator key is not in its data folder; give it with --key or ANNAL_OPERATOR_KEY")
	}
	return err
}

// line prints one JSON value on one line.
func (r *remote) line(value []byte) error {
	if terminal.Width(r.out) > 0 {
		value = terminal.SafeJSON(value)
	}
	_, err := r.out.Write(append(bytes.TrimSpace(value), '\n'))
	return err
}

func (r *remote) value(value any) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return r.line(data)
}

// list prints the array called name in a reply, as JSON lines or as a table. A
// column is a member's name, with the marks of [terminal.NewTable].
func (r *remote) list(ctx context.Context, request client.Request, name string, columns ...string) error {
	reply, err := r.Bytes(ctx, request)
	if err != nil {
		return err
	}
	var rows [][]string
	for item := range rawjson.Elements(rawjson.Get(string(bytes.TrimSpace(reply)), name)) {
		if r.json {
			if err := r.line([]byte(item)); err != nil {
				return err
			}
		}
		row := make([]string, len(columns))
		for i, column := range columns {
			row[i] = plain(rawjson.Get(item, strings.Split(strings.TrimRight(column, "!>"), ".")...))
		}
		rows = append(rows, row)
	}
	if r.json {
		return nil
	}
	if len(rows) == 0 {
		_, err := fmt.Fprintf(r.err, "There are no %s.\n", name)
		return err
	}
	headings := make([]string, len(columns))
	for i, column := range columns {
		headings[i] = strings.ToUpper(strings.ReplaceAll(column[strings.LastIndex(column, ".")+1:], "_", " "))
	}
	return terminal.NewTable(r.out, headings...).Print(r.out, rows)
}

// plain is a JSON value as a person would write it.
func plain(value string) string {
	if !rawjson.IsArray(value) {
		return rawjson.Text(value)
	}
	var items []string
	for item := range rawjson.Elements(value) {
		items = append(items, rawjson.Text(item))
	}
	return strings.Join(items, ", ")
}

// show prints a reply that is one object, a member to a line.
func (r *remote) show(ctx context.Context, request client.Request) error {
	reply, err := r.Bytes(ctx, request)
	switch {
	case err != nil || len(reply) == 0:
		return err
	case r.json:
		return r.line(reply)
	}
	return r.showMembers(rawjson.Split(nil, string(bytes.TrimSpace(reply))))
}

func (r *remote) showMembers(members []rawjson.Member) error {
	width := 0
	for _, m := range members {
		width = max(width, len(m.Name))
	}
	for _, m := range members {
		if _, err := fmt.Fprintf(r.out, "%-*s  %s\n", width, terminal.Safe(m.Name), terminal.Safe(cmp.Or(plain(m.Value), "-"))); err != nil {
			return err
		}
	}
	return nil
}

// given returns the flags that were set, under their names in the API.
func (r *remote) given(values map[string]any) map[string]any {
	body := map[string]any{}
	for names, value := range values {
		flag, member, renamed := strings.Cut(names, "=")
		if !renamed {
			member = strings.ReplaceAll(flag, "-", "_")
		}
		if r.cmd.Flags().Changed(flag) {
			body[member] = value
		}
	}
	return body
}

// choices offers a flag's values to the shell.
func choices(cmd *cobra.Command, flag string, values ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)) // it fails only on a wrong name
}
