package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/internal/event"
)

// version is set by the release script. Otherwise Go's build information has it.
var version string

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Say what was built", Example: "  annal version", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			built := version
			if info, ok := debug.ReadBuildInfo(); ok {
				built = cmp.Or(built, info.Main.Version)
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "annal %s, record format %d, %s, %s/%s\n", built, event.SchemaVersion, runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	}
}
