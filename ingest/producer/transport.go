package producer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A Transport carries events. Only this package implements it.
type Transport interface {
	// encode returns an event as a line, with its newline.
	encode(*Event) ([]byte, error)
	// send tries once to make lines durable. refused has the positions of those that never will be.
	send(ctx context.Context, tenant string, lines []byte) (refused map[int]error, err error)
}

type overHTTP struct {
	url, key string
	client   *http.Client
}

// HTTP sends to the server at url, such as "http://127.0.0.1:8080", with an API
// key, a producer key or a JWT. A nil client means [http.DefaultClient]. No redirect is followed.
func HTTP(url, key string, client *http.Client) Transport {
	own := *cmp.Or(client, http.DefaultClient)
	own.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return overHTTP{strings.TrimSuffix(url, "/"), key, &own}
}

func (overHTTP) encode(e *Event) ([]byte, error) { return e.native() }

func (t overHTTP) send(ctx context.Context, tenant string, lines []byte) (map[int]error, error) {
	// The batch has the events of several callers, so a bad one must fail alone.
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, t.url+"/v1/tenants/"+tenant+"/events?format=native&partial=true", bytes.NewReader(lines))
	if err != nil || request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return nil, fmt.Errorf("%w: the server's URL must start with http:// or https://", ErrRefused)
	}
	request.Header = http.Header{"Authorization": {"Bearer " + t.key}, "Content-Type": {"application/x-ndjson"}}
	response, err := t.client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("annal: %w", err)
	}
	defer response.Body.Close()
	var reply struct {
		Accepted int
		Detail   string
		Errors   []struct {
			Index  int
			Detail string
		}
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, 8<<20))
	_ = json.Unmarshal(body, &reply) // a proxy's page is not JSON, and accounts for no event below
	switch status := response.StatusCode; {
	case err != nil:
		return nil, fmt.Errorf("annal: %w", err)
	case status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= http.StatusInternalServerError:
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
		return nil, busy{fmt.Errorf("annal: the server answered %s: %s", response.Status, reply.Detail), time.Duration(seconds) * time.Second}
	case status != http.StatusAccepted || reply.Accepted+len(reply.Errors) != bytes.Count(lines, []byte{'\n'}):
		return nil, fmt.Errorf("%w: the server answered %s: %s", ErrRefused, response.Status, cmp.Or(reply.Detail, "that is not a reply of Annal's"))
	}
	refused := map[int]error{}
	for _, bad := range reply.Errors {
		refused[bad.Index] = fmt.Errorf("%w: %s", ErrRefused, bad.Detail)
	}
	return refused, nil
}

type overNATS struct{ conn *nats.Conn }

// NATS publishes on a connection that the caller owns. With the embedded server,
// connect with a producer key as [nats.Token], and with [nats.MaxReconnects](-1).
func NATS(conn *nats.Conn) Transport { return overNATS{conn} }

func (overNATS) encode(e *Event) ([]byte, error) { return e.native() }

func (t overNATS) send(ctx context.Context, tenant string, lines []byte) (map[int]error, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second) // a lost acknowledgement gives no other sign
	defer cancel()
	js, err := jetstream.New(t.conn)
	if err == nil {
		_, err = js.Publish(ctx, "annal.events."+tenant, lines)
	}
	if errors.Is(err, nats.ErrMaxPayload) {
		return nil, fmt.Errorf("%w: %w", ErrRefused, err)
	} else if err != nil {
		return nil, fmt.Errorf("annal: %w", err)
	}
	return nil, nil
}
