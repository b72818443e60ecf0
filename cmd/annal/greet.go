package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/annal-audit/annal/cmd/annal/internal/demo"
	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/node"
)

// viewerLink returns the viewer's address. It signs in only if it is for a
// terminal, because anything else may be a log.
func viewerLink(n *node.Node, tenant string, onTerminal bool) (string, error) {
	link := n.URL + "/#tenant=" + tenant
	if !onTerminal {
		return link, nil
	}
	token, err := n.Auth.ViewerToken(&access.Principal{Subject: "terminal", Tenant: tenant, Scopes: access.Scopes}, time.Now().Add(12*time.Hour))
	return link + "&token=" + token, err
}

func greet(out io.Writer, n *node.Node, viewer string) {
	command := os.Args[0]
	if strings.Contains(command, "go-build") {
		command = "go run ./cmd/annal"
	}
	fmt.Fprintf(out, "Annal is listening on %s\n", n.URL)
	if viewer != "" {
		fmt.Fprintf(out, "  Viewer  %s\n", viewer)
	}
	if strings.HasSuffix(viewer, "="+demo.Tenant) {
		fmt.Fprintf(out, "          to sign in: %s key create visitor --tenant demo --scopes settings.manage,identities.read\n", command)
	}
	if n.NATS != "" {
		fmt.Fprintf(out, "  NATS    %s\n", n.NATS)
	}
	if n.Dir == "" {
		return
	}
	fmt.Fprintf(out, "  Data    %s\n", n.Dir)
	file := "FILE"
	if _, err := os.Stat("examples/events.jsonl"); err == nil {
		file = "examples/events.jsonl"
	}
	fmt.Fprintf(out, "Next, in another terminal:\n  %s import %s\n", command, file)
}
