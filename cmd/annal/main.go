// Command annal is a self-hosted audit log: the server, and its clients.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	_ "time/tzdata" // so that tz works on a machine without zone files

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/annal-audit/annal/internal/node/chserver"
)

// errReported fails a command that has already said why.
var errReported = errors.New("failed")

func main() {
	chserver.RunIfChild()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	err := rootCommand().ExecuteContext(ctx)
	if err == nil {
		return
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	if !errors.Is(err, errReported) {
		for line := range strings.SplitSeq("annal: "+err.Error(), "\n") {
			fmt.Fprintln(os.Stderr, terminal.Safe(strings.ReplaceAll(line, "\t", "  ")))
		}
	}
	os.Exit(1)
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "annal",
		Short:         "A self-hosted audit log that can be proved",
		Example:       "  annal serve\n  annal import examples/events.jsonl\n  annal search outcome:denied",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if cmd.Annotations[takesQuery] != "" && strings.Contains(err.Error(), "shorthand") {
			return fmt.Errorf("%w; put -- before a query that starts with -", err)
		}
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(serveCommand(), importCommand(), acrossTenants(searchCommand()), tailCommand(), acrossTenants(statsCommand()), exportCommand(), verifyCommand(),
		tenantCommand(), keyCommand(), retentionCommand(), holdCommand(), eraseCommand(), expungeCommand(), destinationCommand(), backupCommand(), restoreCommand(), rotateCommand(),
		alertCommand(), savedCommand(), rejectsCommand(), schemaCommand(), sqlCommand(), readyCommand(), statusCommand(), versionCommand())
	return root
}

// group is a command that only has subcommands. A misspelt one is an error.
func group(use, short string, subcommands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Example: subcommands[0].Example, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(subcommands...)
	return cmd
}
