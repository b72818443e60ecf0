package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/internal/event"
)

// version and commit are set by the release script. Otherwise Go's build information has them.
var version, commit string

const commitDigits = 12

// describeBuild names a version, with its commit unless that is part of it.
func describeBuild(info *debug.BuildInfo, sourceCommit func() string) string {
	settings := map[string]string{}
	for _, setting := range info.Settings {
		settings[setting.Key] = setting.Value
	}
	built, stamped := cmp.Or(version, info.Main.Version, "(devel)"), settings["vcs.revision"]
	if stamped = stamped[:min(len(stamped), commitDigits)]; stamped != "" && strings.Contains(built, stamped) {
		return built
	} else if settings["vcs.modified"] == "true" {
		stamped += "-dirty"
	}
	if from := cmp.Or(commit, stamped, sourceCommit()); from != "" {
		return built + ", commit " + from
	}
	return built
}

// commitOfGoRun asks git, because go run stamps no commit. It has only just built the source, so that is still the same.
func commitOfGoRun() string {
	_, source, _, _ := runtime.Caller(0)
	if !strings.Contains(os.Args[0], "go-build") || !filepath.IsAbs(source) {
		return ""
	}
	described, _ := exec.Command("git", "-C", filepath.Dir(source), "describe", "--always", "--dirty", "--exclude=*", fmt.Sprint("--abbrev=", commitDigits)).Output()
	return strings.TrimSpace(string(described)) // empty without git or a repository
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Say what was built", Example: "  annal version", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			info, _ := debug.ReadBuildInfo()
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "annal %s, record format %d, %s, %s/%s\n", describeBuild(cmp.Or(info, &debug.BuildInfo{}), commitOfGoRun),
				event.SchemaVersion, runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	}
}
