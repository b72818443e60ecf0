package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/cmd/internal/terminal"
	"github.com/spf13/cobra"
	"golang.org/x/term"
)

const yesFlag = "yes"

// destructive gives a command the flag that answers its question.
func destructive(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().BoolP(yesFlag, "y", false, "do not ask")
	return cmd
}

// confirm asks a person who is at the terminal. A script is not asked.
func confirm(cmd *cobra.Command, format string, args ...any) error {
	in, isFile := cmd.InOrStdin().(*os.File)
	if yes, _ := cmd.Flags().GetBool(yesFlag); yes || !isFile || !term.IsTerminal(int(in.Fd())) || terminal.Width(cmd.ErrOrStderr()) == 0 {
		return nil
	}
	fmt.Fprint(cmd.ErrOrStderr(), terminal.Safe(fmt.Sprintf(format, args...))+" [y/N] ")
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(in).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
		return errors.New("nothing was changed")
	case <-cmd.Context().Done():
		return cmd.Context().Err()
	}
}

// confirm asks about an act in the tenant, and names the server.
func (r *remote) confirm(act string) error {
	return confirm(r.cmd, "%s, in the tenant %s at %s?", act, r.Tenant, r.URL)
}

// confirmOverwriting asks if a file is there.
func confirmOverwriting(cmd *cobra.Command, path string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	return confirm(cmd, "Replace the file %s?", path)
}

// showIfConfirmed is [remote.show] for a request that cannot be undone.
func (r *remote) showIfConfirmed(ctx context.Context, act string, request client.Request) error {
	if err := r.confirm(act); err != nil {
		return err
	}
	return r.show(ctx, request)
}
