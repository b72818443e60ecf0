package format

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// An envelope is an object around a list of events, which can have any format.
type envelope struct {
	list string // a path
	// extras are the other members that it may have. They describe the list and not its events, and are not kept.
	// An object with any other member is no envelope, since an event may have a list called items too.
	extras []string
	// A sender that drops a refused batch is known by some text in its envelope. It sends events of one format.
	senderMark, senderFormat string
}

var envelopes = []*envelope{
	// CloudTrail's files, what Lambda gets from SQS, SNS and Kinesis, and aws kinesis get-records
	{list: "Records", extras: strings.Fields("kind apiVersion metadata NextShardIterator MillisBehindLatest ChildShards ResponseMetadata")},
	// aws sqs receive-message, and a pull from Pub/Sub
	{list: "Messages", extras: strings.Fields("ResponseMetadata")},
	{list: "receivedMessages"},
	// Azure Monitor, and what Firehose sends to Lambda or to an HTTP endpoint
	{list: "records", extras: strings.Fields("invocationId deliveryStreamArn sourceKinesisStreamArn region requestId timestamp")},
	// aws cloudtrail lookup-events
	{list: "Events", extras: strings.Fields("NextToken ResponseMetadata")},
	// A subscription to CloudWatch Logs
	{list: "logEvents", extras: strings.Fields("messageType owner logGroup logStream subscriptionFilters policyLevel")},
	// The audit webhook of Kubernetes, and Okta's event hooks
	{list: "items", extras: strings.Fields("kind apiVersion metadata"), senderMark: `"auditID"`, senderFormat: "kubernetes"},
	{list: "data.events", extras: strings.Fields("eventType eventTypeVersion cloudEventsVersion source eventId eventID eventTime contentType"),
		senderMark: `"com.okta.event_hook"`, senderFormat: "okta"},
	// Annal's pages, Retraced's bulk requests, and aws logs
	{list: "events", extras: strings.Fields("next_cursor nextToken nextForwardToken nextBackwardToken searchedLogStreams")},
	// The pages of the dialects
	{list: "data", extras: strings.Fields("next_cursor object list_metadata")},
	{list: "data.data", extras: strings.Fields("meta")},
	{list: "results", extras: strings.Fields("success error metaData")},
	{list: "data.search.edges", extras: strings.Fields("totalCount pageInfo")},
	// Elasticsearch, Microsoft Graph, Google Cloud Logging and Auth0
	{list: "hits.hits", extras: strings.Fields("took timed_out _shards _scroll_id pit_id total max_score")},
	{list: "value", extras: strings.Fields("@odata.context @odata.count @odata.nextLink nextLink")},
	{list: "entries", extras: strings.Fields("nextPageToken")},
	{list: "logs", extras: strings.Fields("start length total limit")},
}

// envelopesByStart has them under each name that can come first.
var envelopesByStart = func() map[string][]*envelope {
	byStart := map[string][]*envelope{}
	for _, e := range envelopes {
		first, _, _ := strings.Cut(e.list, ".")
		for _, name := range append([]string{first}, e.extras...) {
			byStart[name] = append(byStart[name], e)
		}
	}
	return byStart
}()

// A level is an array or an object that the reader is inside of.
type level struct {
	end      byte      // ] or }
	envelope *envelope // nil if the user has said where the events are, and in an array that is in no envelope
	path     string    // what remains of the way to the events
	sender   string    // see Item.Unrepeatable

	afterValue, found bool
	passed            []string // the first names that did not lead to the events
}

// memberName reads `"name":` at or after i, and returns the index of the value.
func (r *Reader) memberName(i int) (name []byte, value int) {
	c, start := r.peekPast(i)
	if c != '"' {
		return nil, i
	}
	end, _ := r.valueEnd(&scan{}, start, 0)
	if c, i = r.peekPast(end); c != ':' || end-start < 2 {
		return nil, i
	}
	_, value = r.peekPast(i + 1)
	return r.data[start+1 : end-1], value
}

// openEnvelope enters the object ahead if it is an envelope.
func (r *Reader) openEnvelope() bool {
	first, _ := r.memberName(1)
	for _, e := range envelopesByStart[string(first)] {
		if end, fits := r.fitsEnvelope(e, 0, e.list); fits {
			inside := level{envelope: e, path: e.list}
			if e.senderMark != "" && bytes.Contains(r.data[:min(end, len(r.data))], []byte(e.senderMark)) {
				inside.sender = e.senderFormat
			}
			r.enter(inside)
			return true
		}
	}
	return false
}

// fitsEnvelope looks at the object that starts at i, as far as an event could reach.
func (r *Reader) fitsEnvelope(e *envelope, i int, path string) (end int, fits bool) {
	for c := byte(','); c == ','; c, i = r.peekPast(i) {
		name, value := r.memberName(i + 1)
		if name == nil {
			return i, fits
		}
		rest, leads := follow(path, string(name))
		switch isExtra := slices.Contains(e.extras, string(name)); {
		case leads && rest != "" && r.nextIs(value, '{'):
			if i, fits = r.fitsEnvelope(e, value, rest); !fits {
				return i, false
			}
		case leads && rest == "" && r.nextIs(value, '['), isExtra:
			var finished bool
			fits = fits || leads
			if i, finished = r.valueEnd(&scan{}, value, rawjson.MaxDepth+1); !finished {
				return i, fits
			}
		default:
			return i, false
		}
	}
	return i + 1, fits
}

// enter goes into the array or the object ahead.
func (r *Reader) enter(inside level) {
	if inside.end = '}'; r.advance(1)[0] == '[' {
		inside.end = ']'
	}
	r.levels = append(r.levels, inside)
}

// leave goes out of one. It returns an error for an object that did not have what the user named.
func (r *Reader) leave() error {
	left := r.levels[len(r.levels)-1]
	r.levels = r.levels[:len(r.levels)-1]
	if r.advance(1); left.end == '}' && !left.found {
		return fmt.Errorf("--events-at: there is no %s in the object with %s", rawjson.Excerpt(left.path), listNames(left.passed))
	}
	return nil
}

// member reads the next member of an object on the way to the events. The item is empty unless it has a line.
func (r *Reader) member(in *level) (Item, error) {
	line := r.line
	quoted, value := r.memberName(0)
	if quoted == nil {
		r.levels = r.levels[:len(r.levels)-1]
		return r.finishBad(&scan{depth: 1}, 0, errors.New("invalid JSON: the object around the events is broken"))
	}
	name := string(quoted)
	r.advance(value)
	if rest, leads := follow(in.path, name); leads {
		in.found = true
		return r.descend(level{envelope: in.envelope, path: rest, sender: in.sender})
	}
	text, size, err := r.passValue()
	if in.envelope != nil && !slices.Contains(in.envelope.extras, name) {
		// It must not be dropped unseen.
		return Item{Line: line, Raw: text, Cut: len(text) < size, Err: fmt.Errorf("%s follows the list of events, and is no part of its envelope", rawjson.Excerpt(name))}, err
	}
	if len(in.passed) <= maxListed {
		in.passed = append(in.passed, name[:min(len(name), maxListedName+1)])
	}
	return Item{}, err
}

// descend takes one step on the way to the events. An array stands for each of its elements, and null for none.
func (r *Reader) descend(inside level) (Item, error) {
	if !r.has(0) {
		return Item{}, nil // the next step finds that the input has ended
	}
	if c := r.data[0]; len(r.levels) < rawjson.MaxDepth && (c == '[' || c == '{' && inside.path != "") {
		r.enter(inside)
		return Item{}, nil
	}
	item, err := r.element()
	if item.JSON == "null" {
		return Item{}, err
	}
	if item.Err == nil && inside.path != "" {
		item.Err = fmt.Errorf("--events-at: there is no %s in a value that is not an object", rawjson.Excerpt(inside.path))
	}
	return item, err
}
