package scrub

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
)

// A class is what a name says about its value.
type class uint8

const (
	ordinary    class = iota
	secret            // whatever its type
	secretText        // unless it is a number or a boolean: max_tokens, has_password
	credentials       // a secret, but an object of them keeps its ids
	personal          // a person's name
)

// secretEndings end the name of a secret, however its words are separated.
var secretEndings = strings.Fields(`
	password passwords passwd passphrase passcode secret token cookie cookies authorization
	apikey apikeys privatekey secretkey accesskey signingkey encryptionkey masterkey licensekey sharedkey hmackey clientkey accountkey
	keymaterial keyhash sessionid sessionids sessionkey sessid cardnumber ccnumber creditcard
	recoverycode recoverycodes backupcode backupcodes authcode authorizationcode verificationcode securitycode resetcode mfacode otpcode totpcode
	codeverifier clientassertion samlresponse samlassertion dockerconfigjson seedphrase`)

// secretWords name a secret only as a whole last word: "db_pwd" but not "laptop".
var secretWords = set("pwd pw pass pin otp totp jwt cvv cvc cvv2 bearer")

// secretNames name a secret only as the whole name.
var secretNames = set("sid connect.sid pan")

// credentialWords name something that is secret unless it is an object.
var credentialWords = set("credential credentials creds secrets auth session")

// qualifiers may follow the name of a secret without changing what it is.
var qualifiers = set(`value values hash hashed hashes digest string str text binary bytes data b64 base64 hex pem plain plaintext raw
	encrypted enc header old new current previous confirm confirmation repeat again sha256 sha1 md5 bcrypt salt`)

// harmless are names that end like a secret and are not one.
var harmless = set(`next_token page_token next_page_token pagination_token continuation_token sync_token
	automount_service_account_token image_pull_secrets boarding_pass first_pass second_pass`)

// factWords start a name that states a fact about a secret.
var factWords = set("has is was use uses used require requires required need needs allow allows enable enabled show with remember reset change force must")

// evidenceWords end the names that stay inside an object of credentials.
var evidenceWords = set("id ids name type kind arn method provider region scope scopes expiration expires expiry at time date prefix user username email ip status")

// personalEndings end the name of a field that holds a person's name.
var personalEndings = strings.Fields(`displayname fullname firstname lastname givenname familyname middlename surname
	realname nickname legalname maidenname preferredname cardholdername`)

// A name is what the rules know about an object key or a parameter's name.
type name struct {
	folded     string
	class      class
	person     bool   // its value describes a person
	bareName   bool   // it is just "name"
	identifier bool   // it ends with "id"
	email      bool   // it ends with "email"
	evidence   bool   // it stays inside an object of credentials
	subject    string // what comes before "name", "id" or "email"
}

const maxCachedNames = 8192

func (s *Scrubber) name(key string) name {
	n, ok := s.names[key]
	if !ok {
		if n = classify(key); len(key) <= 128 {
			if len(s.names) >= maxCachedNames {
				clear(s.names)
			}
			s.names[strings.Clone(key)] = n
		}
	}
	if len(s.rules.Keys) > 0 && s.rules.Keys[n.folded] {
		n.class = secret
	}
	return n
}

func classify(key string) name {
	parts := policy.NameWords(key)
	if len(parts) == 0 {
		return name{}
	}
	last := parts[len(parts)-1]
	n := name{folded: strings.Join(parts, ""), identifier: last == "id" || last == "ids", evidence: evidenceWords[last]}
	n.person, n.bareName = personTypes[n.folded] || personTypes[last], n.folded == "name"
	for _, ending := range []string{"emailaddress", "email"} {
		if subject, ok := strings.CutSuffix(n.folded, ending); ok {
			n.email, n.subject = true, subject
		}
	}
	if n.identifier {
		n.subject = strings.TrimSuffix(n.folded, last)
	}

	for _, ending := range personalEndings {
		if subject, ok := strings.CutSuffix(n.folded, ending); ok {
			n.class, n.subject = personal, subject
			return n
		}
	}
	// A user name is usually a login, which is an id.
	if subject, ok := strings.CutSuffix(n.folded, "name"); ok && personTypes[subject] && subject != "user" && subject != "profile" {
		n.class, n.subject = personal, subject
		return n
	}
	if n.class = secretClass(parts); n.class == secret && len(parts) > 1 && factWords[parts[0]] {
		n.class = secretText
	}
	return n
}

func secretClass(parts []string) class {
	for ; len(parts) > 0; parts = parts[:len(parts)-1] {
		last := parts[len(parts)-1]
		folded := strings.TrimRight(strings.Join(parts, ""), "0123456789")
		switch {
		case harmless[folded]:
			return ordinary
		case secretWords[last] || secretNames[folded] || endsLikeSecret(folded):
			return secret
		case last == "tokens":
			return secretText
		case credentialWords[last] && (len(parts) == 1 || last != "auth" && last != "session"):
			return credentials
		case !qualifiers[last] && !allDigits(last):
			return ordinary
		}
	}
	return ordinary
}

// endsLikeSecret also finds a qualifier with no separator, as in PASSWORDHASH.
func endsLikeSecret(folded string) bool {
	for _, qualifier := range []string{"", "hash", "value"} {
		rest, ok := strings.CutSuffix(folded, qualifier)
		if ok && slices.ContainsFunc(secretEndings, func(ending string) bool { return strings.HasSuffix(rest, ending) }) {
			return true
		}
	}
	return false
}

func allDigits(s string) bool {
	for i := range len(s) {
		if !isDigit(s[i]) {
			return false
		}
	}
	return s != ""
}
