// Package elasticsearch sends events to an index or a data stream of Elasticsearch or OpenSearch, with the Bulk API.
package elasticsearch

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

const defaultIndex = "annal"

var indexName = regexp.MustCompile(`^[a-z0-9][a-z0-9._+-]*$`)

type sender struct {
	url, authorization string
	transport          http.RoundTripper
	encode             target.Encoder
}

// New returns the sender for Elasticsearch. A token is an encoded API key, or USER:PASSWORD.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	bulk, err := url.Parse(settings.URL)
	if err != nil {
		return nil, errors.New("url must be that of the cluster")
	}
	isWhole := strings.HasSuffix(bulk.Path, "/_bulk")
	switch index := cmp.Or(settings.Index, defaultIndex); {
	case !indexName.MatchString(index):
		return nil, errors.New("index must be lower-case letters, digits and . _ + -, and start with a letter or digit")
	case bulk.Path == "/_bulk":
		bulk.Path = "/" + index + "/_bulk"
	case isWhole && settings.Index != "":
		return nil, errors.New("url already names an index; give the cluster's URL, or leave index out")
	case !isWhole:
		bulk = bulk.JoinPath(index, "_bulk")
	}
	query := bulk.Query()
	query.Set("filter_path", "errors,items.*.status,items.*.error.type")
	bulk.RawQuery = query.Encode()
	s := sender{url: bulk.String(), transport: transport, encode: settings.NewEncoder()}
	if strings.Contains(settings.Token, ":") {
		s.authorization = "Basic " + base64.StdEncoding.EncodeToString([]byte(settings.Token))
	} else if settings.Token != "" {
		s.authorization = "ApiKey " + settings.Token
	}
	return s, nil
}

func (sender) Limits() target.Limits {
	return target.Limits{Events: 1000, Bytes: 5 << 20, Entry: 64 << 20}
}

// Entry creates the document under the event's id, so a repeat stores nothing. JSON fields
// become strings: as objects, their members would each take a place in the index's
// mapping, which has a thousand, and clash as soon as one had values of two types.
func (s sender) Entry(dst []byte, e *event.Event) []byte {
	flat := *e
	for _, f := range event.Strings {
		if value := f.Of(&flat); f.Kind == event.JSON && *value != "" {
			*value = rawjson.Quote(*value)
		}
	}
	dst = append(rawjson.AppendQuoted(append(dst, `{"create":{"_id":`...), e.ID), "}}\n"...)
	dst = append(event.AppendTime(append(dst, `{"@timestamp":"`...), e.TS), '"')
	start := len(dst)
	dst = s.encode(&flat, dst)
	dst[start] = ','
	return append(dst, '\n')
}

// post does not compress, which some hosted clusters take only after a change of their settings.
func (s sender) post(ctx context.Context, entries [][]byte) (target.Reply, error) {
	header := http.Header{"Content-Type": {"application/x-ndjson"}}
	if s.authorization != "" {
		header.Set("Authorization", s.authorization)
	}
	return target.Post(ctx, s.transport, s.url, header, bytes.Join(entries, nil))
}
