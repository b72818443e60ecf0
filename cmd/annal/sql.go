package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

func sqlCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use: "sql", Short: "Show the embedded ClickHouse's read-only login, for Grafana or a notebook", Example: "  annal sql",
	}, func(_ context.Context, r *remote, _ []string) error {
		_, server, _ := r.findLocal()
		switch {
		case server.Reader == "":
			return errors.New("no local server with an embedded ClickHouse is running; docs/search.md shows how to make a login on an external one")
		case r.json:
			return r.value(map[string]string{"native": server.Reader, "http": server.ReaderHTTP, "view": "audit_events"})
		}
		_, err := fmt.Fprintf(r.out, "native  %s\nhttp    %s\nview    audit_events\n", server.Reader, server.ReaderHTTP)
		return err
	})
}
