package format

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A console is a product whose CSV download has its JSON events, with a column for each path.
type console struct {
	format string
	// time is the path that tells an event from a row of totals.
	time string
	// signs are folded headings. Its tables have all of them.
	signs []string
	// path returns where a column is in the JSON.
	path func(heading string) string
}

// isGuarded reports a table that Annal's dialects export too, with its cells guarded against spreadsheets.
func (c *console) isGuarded() bool { return c.format == WorkOS || c.format == "lumoauth" }

var consoles = []console{
	{"cloudtrail", "eventTime", strings.Fields("eventsource eventname eventtime awsregion"), cloudTrailPath},
	{"cloudtrail", "eventTime", strings.Fields("eventsource eventname eventtime eventid errorcode"), cloudTrailPath},
	{"okta", "published", strings.Fields("eventtype uuid timestamp outcomeresult"), oktaPath},
	{"lumoauth", "createdAt", strings.Fields("eventtype orgid createdat action"),
		pathsAmong("id orgId eventType action severity actorId actorType actorEmail targetId targetType ipAddress userAgent result metadata createdAt")},
	{WorkOS, "occurred_at", strings.Fields("action occurredat targets actorid"),
		pathsAmong("id action occurred_at actor.type actor.id actor.name actor.metadata targets context.location context.user_agent version metadata")},
}

// jsonColumns are the paths whose cells hold JSON.
var jsonColumns = strings.Fields("userIdentity requestParameters responseElements additionalEventData serviceEventDetails resources metadata actor.metadata targets")

// pathsAmong finds a heading among paths in any spelling. It leaves others as they are.
func pathsAmong(paths string) func(heading string) string {
	byFolded := map[string]string{}
	for path := range strings.FieldsSeq(paths) {
		byFolded[foldColumn(path)] = path
	}
	return func(heading string) string { return cmp.Or(byFolded[foldColumn(heading)], heading) }
}

var (
	cloudTrailNames = pathsAmong("eventVersion userIdentity eventTime eventSource eventName awsRegion sourceIPAddress userAgent errorCode errorMessage requestParameters " +
		"responseElements additionalEventData requestID eventID resources readOnly eventType recipientAccountId serviceEventDetails eventCategory")
	cloudTrailIdentity = map[string]string{"username": "userIdentity.userName", "awsaccesskey": "userIdentity.accessKeyId"}
	oktaNames          = pathsAmong("uuid published eventType displayMessage severity outcome.result outcome.reason actor.id actor.type actor.displayName actor.alternateId " +
		"client.ipAddress client.userAgent.rawUserAgent transaction.id")
	oktaTarget = regexp.MustCompile(`^target(\d+)\.`)
)

func cloudTrailPath(heading string) string {
	return cmp.Or(cloudTrailIdentity[foldColumn(heading)], cloudTrailNames(heading))
}

func oktaPath(heading string) string {
	if foldColumn(heading) == "timestamp" {
		return "published"
	}
	return oktaNames(camel(oktaTarget.ReplaceAllString(strings.ToLower(heading), "target.$1.")))
}

// consoleOf returns the console that has written a table with some folded headings, or nil.
func consoleOf(folded []string) *console {
	for i, c := range consoles {
		if !slices.ContainsFunc(c.signs, func(sign string) bool { return !slices.Contains(folded, sign) }) {
			return &consoles[i]
		}
	}
	return nil
}

// maxNesting bounds the steps of a column's path. The rest is one name.
const maxNesting = 8

// nest makes an object of values that are named by their paths. Where the first name is a position, it makes an array.
func nest(cells []rawjson.Member, depth int) string {
	var members []rawjson.Member
	inside := map[string][]rawjson.Member{}
	for _, cell := range cells {
		name, rest, isDeeper := strings.Cut(cell.Name, ".")
		if !isDeeper || depth >= maxNesting {
			members = append(members, cell)
			continue
		}
		if inside[name] == nil {
			members = append(members, rawjson.Member{Name: name})
		}
		inside[name] = append(inside[name], rawjson.Member{Name: rest, Value: cell.Value})
	}
	for i, m := range members {
		if m.Value == "" {
			members[i].Value = nest(inside[m.Name], depth+1)
		}
	}
	if depth > 0 && !slices.ContainsFunc(members, func(m rawjson.Member) bool { return m.Name == "" || strings.Trim(m.Name, "0123456789") != "" }) {
		return arrayOf(members)
	}
	return rawjson.Object(members)
}
