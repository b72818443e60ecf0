package retraced

import "testing"

func TestTheHashedTextIsTheOneThatTheClientBuilds(t *testing.T) {
	for sent, want := range map[string]string{
		`{"action":"a.b","actor":{"id":"u:1"},"group":{"id":"g"},"fields":{"k":"x=y"}}`:               "e1:a.b::u%3A1:g::0:0:k=x%3Dy;",
		`{"action":"a","target":{"id":"5%"},"source_ip":"::1","is_failure":true,"fields":null}`:       "e1:a:5%25:::%3A%3A1:1:0::",
		`{"action":"a","is_anonymous":true,"fields":{},"external_id":"x","metadata":{"b;":"","a":1}}`: "e1:a:::::0:1::x:a=1;b%3B=;",
		`{"action":"a","fields":{"ﬁ":null,"😀":["a:",null,{}]}}`:                                       "e1:a:::::0:0:😀=a:,,[object Object];ﬁ=null;",
	} {
		if got := canonical("e1", sent); got != want {
			t.Errorf("%s gives %s, not %s", sent, got, want)
		}
	}
}
