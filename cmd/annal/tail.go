package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/store/filter"
)

func tailCommand() *cobra.Command {
	var after string
	cmd := connected(withQuery(&cobra.Command{
		Use:     "tail [QUERY]",
		Short:   "Follow events as they are sealed",
		Example: "  annal tail severity:error\n  annal tail --after 0 --json",
	}), func(ctx context.Context, r *remote, args []string) error {
		// The first request does not wait, so that a mistake shows at once.
		query := url.Values{"q": {strings.Join(args, " ")}, "after": {after}, "limit": {strconv.Itoa(pageSize)}}
		printer := newEventPrinter(r, "")
		for {
			var page struct {
				Events   []json.RawMessage
				Next     uint64 `json:"next_after"`
				Expired  uint64
				Warnings []filter.Warning
			}
			if err := r.JSON(ctx, client.Get("/feed", query), &page); ctx.Err() != nil {
				return nil
			} else if err != nil {
				return pointAt(err, query)
			}
			if !query.Has("wait") {
				r.warn(page.Warnings)
			}
			if !query.Has("wait") && terminal.Width(r.err) > 0 {
				fmt.Fprintln(r.err, "Waiting for events; Ctrl-C stops.")
			}
			if page.Expired > 0 {
				fmt.Fprintf(r.err, "%s records expired before they were read.\n", terminal.Count(page.Expired))
			}
			if err := printer.print(page.Events); err != nil {
				return err
			}
			r.Patience = 5 * time.Minute // long enough for a restart
			query.Set("wait", "30")
			query.Set("after", strconv.FormatUint(page.Next, 10))
		}
	})
	cmd.Flags().StringVar(&after, "after", "latest", "start after this sequence")
	return cmd
}
