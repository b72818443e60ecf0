package main

import (
	"runtime/debug"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestTheVersionNamesItsCommitOnce(t *testing.T) {
	const revision = "0123456789abcdef0123456789abcdef01234567"
	for _, c := range []struct{ version, revision, modified, source, want string }{
		{"(devel)", revision, "false", "", "(devel), commit 0123456789ab"},
		{"(devel)", revision, "true", "", "(devel), commit 0123456789ab-dirty"},
		{"(devel)", "", "", "fedcba987654", "(devel), commit fedcba987654"},
		{"v1.2.0", revision, "false", "", "v1.2.0, commit 0123456789ab"},
		{"v0.0.0-20260101000000-0123456789ab", revision, "false", "", "v0.0.0-20260101000000-0123456789ab"},
		{"v1.2.0", "", "", "", "v1.2.0"},
	} {
		info := &debug.BuildInfo{Main: debug.Module{Version: c.version}, Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: c.revision}, {Key: "vcs.modified", Value: c.modified}}}
		check.Equal(t, c.want, describeBuild(info, func() string { return c.source }), c.want)
	}
}
