package main

import (
	"bytes"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEachCommandHasAnExampleWhoseFlagsExist(t *testing.T) {
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for line := range strings.Lines(cmd.Example) {
			_, line, _ = strings.Cut(line, "annal ")
			line, _, _ = strings.Cut(line, " | ")
			found, args, err := rootCommand().Find(strings.Fields(line))
			if err == nil {
				err = found.ParseFlags(args)
			}
			if err != nil {
				t.Errorf("annal %s: %v", line, err)
			}
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(rootCommand())
}

func TestTheShellCompletesCommandsAndValues(t *testing.T) {
	for line, want := range map[string]string{"completion bash": "__start_annal", "__complete dest": "destination", "__complete export --format p": "parquet", "__complete stats --by actor": "actor_id"} {
		var out bytes.Buffer
		root := rootCommand()
		root.SetArgs(strings.Fields(line))
		root.SetOut(&out)
		root.SetErr(&out)
		if err := root.Execute(); err != nil || !strings.Contains(out.String(), want) {
			t.Errorf("%s: %v, %.200s", line, err, &out)
		}
	}
}
