package reader

import (
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestAPersonIsKnownByTheFormOfATerm(t *testing.T) {
	for want, queries := range map[bool][]string{
		true: {
			"actor_email:bob@corp.com", `metadata."bob@corp.com":1`, `-changes."bob@corp.com".role:*`, "actor:bob@corp*", "actor:bob*corp.com", "actor:Bob*", "actor:bob@*", `actor:"Bob Lee"`,
			"url=https://x/?u=bob%40corp.com", "metadata.url:*bob%2540corp*", `"bob\u0040corp.com"`, "resource_id:bob*@corp.com", "message:bob@", "actor_name:bob",
		},
		false: {
			"", "action:user.*", "actor:*", `actor:""`, "actor:u_1", "actor_id:svc_*", "actor:*@corp.com", "actor_email:*@corp.com", "actor:id:0123456789abcdef01234567",
			"resource_id:lodash@4.*", "resource_id:app@sha256:*", `"disk full"`, "metadata.@timestamp:*", "100%",
		},
	} {
		for _, q := range queries {
			check.Equal(t, q, NamesPerson(q), want)
		}
	}
}
