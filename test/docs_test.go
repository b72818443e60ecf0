package test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestTheManualHasEveryFlagAndTheFieldsInTheirOrder(t *testing.T) {
	t.Parallel()
	for _, flag := range regexp.MustCompile(`(?m)^ +(--[a-z-]+)`).FindAllStringSubmatch(harness.NewShell(t).Run("serve", "--help").Want(0).Out, -1) {
		check.Holds(t, "docs/operations.md", projectFile(t, "docs/operations.md"), "`"+flag[1]+"`")
	}
	var full event.Event
	for _, f := range event.Strings {
		*f.Of(&full) = "1"
	}
	var written, described []string
	for name := range rawjson.Members(string(full.AppendLine(nil))) {
		written = append(written, name)
	}
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)` \\| (number|time|text|JSON) \\|").FindAllStringSubmatch(projectFile(t, "docs/format.md"), -1) {
		described = append(described, row[1])
	}
	check.Equal(t, "the fields in docs/format.md", described, written)
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	t.Parallel()
	pages, _ := fs.Glob(os.DirFS(harness.Root(".")), "docs/*.md")
	for _, page := range append(pages, "README.md", "CONTRIBUTING.md") {
		if strings.HasPrefix(page, "docs/") {
			check.Holds(t, "README.md", projectFile(t, "README.md"), "("+page+")")
		}
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+)(?:#([\w-]+))?\)`).FindAllStringSubmatch(projectFile(t, page), -1) {
			target := projectFile(t, path.Join(path.Dir(page), link[1]))
			if heading := link[2]; heading != "" && !strings.Contains(strings.ToLower(target), "# "+strings.ReplaceAll(heading, "-", " ")+"\n") {
				t.Errorf("%s: %s has no heading %s", page, link[1], heading)
			}
		}
	}
}
