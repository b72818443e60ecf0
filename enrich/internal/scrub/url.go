package scrub

import "strings"

// containerSchemes have the name of a container before the @.
var containerSchemes = set("abfs abfss wasb wasbs oci cos swift")

// urlLogin finds user:password@ after the "://" at i. A user that looks like a key
// goes too, because many services put the token there.
func (sc *scan) urlLogin(i int) hit {
	start := i + len("://")
	url := sc.text[start:skip(sc.text[:min(len(sc.text), i+8*maxLookAhead)], start, inURL)]
	sc.Spend(len(url))
	at := loginEnd(url)
	if at < 0 || inTable(containerSchemes, wordBefore(sc.text, i)) {
		return hit{}
	}
	user, _, hasPassword := strings.Cut(url[:at], ":")
	switch isKey := len(user) >= 16 && looksRandom(user) || looksGenerated(user); {
	case isKey, hasPassword && strings.ContainsAny(user, "@%"):
		return secretAt(start, start+at)
	case hasPassword:
		return secretAt(start+len(user)+1, start+at)
	}
	return hit{}
}

// loginEnd returns the index of the @ that ends the login of a URL without its scheme, or -1.
// A password that nobody has escaped can hold "/", "?", "#" and "@".
func loginEnd(url string) int {
	authority := url[:skip(url, 0, func(c byte) bool { return !oneOf(c, "/?#") })]
	user, password, hasPassword := strings.Cut(authority, ":")
	at := strings.LastIndexByte(authority, '@')
	if strings.ContainsAny(user, ",[") {
		return -1
	}
	if at >= 0 && (!hasPassword || strings.ContainsAny(authority[at:], ".:")) {
		return at
	}
	port := skip(password, 0, isDigit)
	isPort := port > 0 && port <= 5 && (port == len(password) || oneOf(password[port], ",;)'\\")) || password == "" || strings.HasPrefix(password, "$") || strings.HasPrefix(password, "{")
	later := strings.IndexByte(url[len(authority):], '@')
	if !hasPassword || later < 0 || at < 0 && isPort || at >= 0 && strings.Contains(url[len(authority):len(authority)+later], "=") {
		return at
	}
	return len(authority) + later
}

// addressPrefixes stand before an address with a colon, and are no users.
var addressPrefixes = set("mailto sip sips xmpp acct smtp user group serviceaccount email to from cc")

// bareLogin finds the password of user:password@host, where there is no scheme. i is the @.
func (sc *scan) bareLogin(i int) hit {
	text := sc.near(i)
	host := skip(text, i+1, isDotted)
	isHost := byteAt(text, host) == '(' || host > i+1 && byteAt(text, host) == ':' && isDigit(byteAt(text, host+1)) && !isLetter(byteAt(text, skip(text, host+1, isDigit)))
	if name := text[i+1 : host]; !isHost && (byteAt(text, host) != '/' || name == "" || strings.Contains(name, ".") && !isDigit(name[len(name)-1])) {
		return hit{}
	}
	start := skipBack(text, max(sc.done, i-2*maxNameLength), i, func(c byte) bool { return inURL(c) && c != '\'' })
	user, password, found := strings.Cut(text[start:i], ":")
	if !found || strings.HasPrefix(password, "//") || strings.HasPrefix(text[i:], "@sha256:") || inTable(addressPrefixes, wordBefore(user, len(user))) {
		return hit{}
	}
	return secretAt(i-len(password), i)
}

// hookPaths are where the secret of a webhook's URL starts. The number is how many
// segments stay before it, because they say which webhook it is.
var hookPaths = map[string]int{
	"hooks.slack.com/": 1, "hooks.slack-gov.com/": 1, "hooks.zapier.com/hooks/": 2, "hooks.chime.aws/incomingwebhooks/": 0,
	"discord.com/api/webhooks/": 1, "discordapp.com/api/webhooks/": 1, "discord.com/api/v9/webhooks/": 1, "discord.com/api/v10/webhooks/": 1,
	"webhook.office.com/webhookb2/": 0, "outlook.office.com/webhook/": 0, "outlook.office365.com/webhook/": 0,
	"api.telegram.org/bot": 0, "api.telegram.org/file/bot": 0, "open-apis/bot/v2/hook/": 0, "maker.ifttt.com/use/": 0, "with/key/": 0,
	"events.pagerduty.com/integration/": 0, "hc-ping.com/": 0, "sumologic.com/receiver/v1/http/": 0, "api.netlify.com/build_hooks/": 0,
	"api.vercel.com/v1/integrations/deploy/": 1, "pages/webhooks/deploy_hooks/": 0, "webexapis.com/v1/webhooks/incoming/": 0,
	"hook.eu1.make.com/": 0, "hook.eu2.make.com/": 0, "hook.us1.make.com/": 0, "hook.us2.make.com/": 0, "webhook.site/": 0,
}

func hookSecret(prefix string, kept int) func(text string, start, after int) hit {
	return func(text string, _, after int) hit {
		for range kept {
			if after = skip(text, after, isEncoded); byteAt(text, after) != '/' {
				return hit{}
			}
			after++
		}
		isBot := strings.HasSuffix(prefix, "bot") // its method follows, and stays
		return secretAt(after, skip(text, after, func(c byte) bool { return isEncoded(c) || c == '@' || c == ':' || c == '/' && !isBot }))
	}
}

// tokenPaths are segments after which a long random one is a secret, on any host.
var tokenPaths = strings.Fields(`hooks/ hook/ webhook/ webhooks/ token/ invite/ invitation/ reset/ reset-password/ reset_password/
	password-reset/ magic-link/ verify/ confirm/`)

func pathToken(text string, start, after int) hit {
	end := skip(text, after, isWord)
	// An id has a prefix, or is a UUID or 24 hex digits.
	token := text[after:end]
	if byteAt(text, start-1) != '/' || len(token) < 25 && !strings.ContainsFunc(token, func(r rune) bool { return 'A' <= r && r <= 'Z' }) ||
		strings.Contains(token[:min(len(token), 8)], "_") || isUUID(token) || !looksGenerated(token) {
		return hit{}
	}
	return secretAt(after, end)
}
