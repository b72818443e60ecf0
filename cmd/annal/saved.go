package main

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/lib/suggest"
)

type savedSearch struct{ ID, Name, Q string }

// findSaved takes an id, or a name that only one search has.
func findSaved(ctx context.Context, r *remote, name string) (savedSearch, error) {
	var reply struct{ Searches []savedSearch }
	if err := r.JSON(ctx, client.Get("/searches", nil), &reply); err != nil {
		return savedSearch{}, err
	}
	var found []savedSearch
	var names []string
	for _, s := range reply.Searches {
		if names = append(names, s.Name); s.ID == name || strings.EqualFold(s.Name, name) {
			found = append(found, s)
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return savedSearch{}, fmt.Errorf("%d saved searches are called %q; give an id from annal saved list", len(found), name)
	case len(names) == 0:
		return savedSearch{}, fmt.Errorf("there is no saved search %q, nor any other", name)
	}
	return savedSearch{}, fmt.Errorf("there is no saved search %q; did you mean %q?", name, suggest.Nearest(name, names))
}

func savedFlag(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "saved", "", "start from this saved search, which QUERY narrows")
}

// withSaved puts a saved search, if one is named, before the words of a query.
func withSaved(ctx context.Context, r *remote, name string, args []string) ([]string, error) {
	if name == "" {
		return args, nil
	}
	s, err := findSaved(ctx, r, name)
	if len(args) == 0 {
		return []string{s.Q}, err
	}
	return []string{"(" + s.Q + ")", "(" + strings.Join(args, " ") + ")"}, err
}

func savedCommand() *cobra.Command {
	create := withQuery(&cobra.Command{Use: "create NAME QUERY", Aliases: []string{"add"}, Short: "Save a search",
		Example: "  annal saved create Denials 'outcome:denied ts:>now-7d'\n  annal search --saved Denials"})
	create.Args = cobra.MinimumNArgs(2)
	connected(create, func(ctx context.Context, r *remote, args []string) error {
		return r.showQueried(ctx, client.Post("/searches", map[string]any{"name": args[0], "q": strings.Join(args[1:], " ")}))
	})

	var name, q string
	update := connected(&cobra.Command{Use: "update NAME", Short: "Rename or change a saved search", Example: "  annal saved update Denials --query outcome:denied", Args: cobra.ExactArgs(1)},
		func(ctx context.Context, r *remote, args []string) error {
			s, err := findSaved(ctx, r, args[0])
			if err != nil {
				return err
			}
			return r.showQueried(ctx, client.Request{Method: http.MethodPatch, Path: "/searches/" + url.PathEscape(s.ID), Body: r.given(map[string]any{"name": name, "query=q": q})})
		})
	update.Flags().StringVar(&name, "name", "", "the new name")
	update.Flags().StringVar(&q, "query", "", "the new query")
	update.MarkFlagsOneRequired("name", "query")

	return group("saved", "Keep searches that the tenant's readers share", create, update,
		connected(&cobra.Command{Use: "list", Short: "List the saved searches", Example: "  annal saved list"},
			func(ctx context.Context, r *remote, _ []string) error {
				return r.list(ctx, client.Get("/searches", nil), "searches", "id!", "name", "q")
			}),
		destructive(connected(&cobra.Command{Use: "delete NAME", Short: "Remove a saved search", Example: "  annal saved delete Denials", Args: cobra.ExactArgs(1)},
			func(ctx context.Context, r *remote, args []string) error {
				s, err := findSaved(ctx, r, args[0])
				if err != nil {
					return err
				}
				return r.showIfConfirmed(ctx, "Remove the saved search", client.Request{Method: http.MethodDelete, Path: "/searches/" + url.PathEscape(s.ID)})
			})))
}
