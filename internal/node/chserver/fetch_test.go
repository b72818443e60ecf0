package chserver

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFetchThatCannotWorkSaysWhatToDo(t *testing.T) {
	tools, cache := t.TempDir(), t.TempDir()
	t.Setenv("PATH", tools)
	for _, c := range []struct{ platform, npm, want string }{
		{"plan9/386", "", "no embedded ClickHouse for plan9/386; use a ClickHouse server with --clickhouse"},
		{"linux/amd64", "", "install Node.js with npm"},
		{"linux/amd64", "echo offline >&2; exit 1", "offline\ncheck npm's registry settings"},
		{"linux/amd64", "echo other >a.tgz; echo a.tgz", "not the pinned sha512-"},
	} {
		if c.npm != "" {
			if err := os.WriteFile(filepath.Join(tools, "npm"), []byte("#!/bin/sh\n"+c.npm), 0o700); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := fetchFor(t.Context(), c.platform, cache, Silently); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
