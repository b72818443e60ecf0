package scrub

import (
	"slices"
	"strings"
)

// A program takes secrets in arguments whose names do not say so.
type program struct {
	// names are the words that its name starts with.
	names string
	// when, if set, is a text that its command line must have.
	when string
	// flags have a secret after them or joined to them, and joined only the latter.
	flags, joined string
	// logins have user:password, or user%password.
	logins string
	// position is which argument after when is a secret, from 1. Flags do not count.
	position int
	// settings says that the value of each name=value is one.
	settings bool
}

// programs is searched in order.
var programs = []program{
	{names: "mysql mysqldump mysqladmin mysqlsh mysqlimport mysqlcheck mariadb 7z 7za rar unrar", joined: "-p"},
	{names: "curl", logins: "-u --user -U --proxy-user -E --cert", flags: "-b"},
	{names: "http https xh", logins: "-a --auth"},
	{names: "smbclient rpcclient smbget", logins: "-U --user"},
	{names: "docker podman nerdctl buildah skopeo helm oras crane az oc cf", when: " login", flags: "-p"},
	{names: "sshpass mongo mongosh mongodump mongorestore mongoexport mongoimport cqlsh cypher useradd usermod psexec xfreerdp", flags: "-p"},
	{names: "sqlcmd osql isql bcp ipmitool mosquitto zip unzip", flags: "-P"},
	{names: "redis valkey", when: " AUTH ", flags: "-a", position: 1},
	{names: "redis valkey", flags: "-a"},
	{names: "ldapsearch ldapadd ldapmodify ldapdelete ldapwhoami", flags: "-w"},
	{names: "ldappasswd", flags: "-w -s -a"},
	{names: "snmpwalk snmpget snmpset", flags: "-c -A -X"},
	{names: "keygen", flags: "-N -P"},
	{names: "openssl", flags: "-k -K"},
	{names: "kubectl oc", when: " secret ", flags: "--from-literal", settings: true},
	{names: "gh", when: " secret set", flags: "-b --body"},
	{names: "az", when: " secret set", flags: "--value"},
	{names: "aws", when: " put-parameter", flags: "--value"},
	{names: "vault", when: " login", position: 1},
	{names: "vault", when: " unseal", position: 1},
	{names: "vault", when: " kv p", settings: true},
	{names: "vault", when: " write ", settings: true},
	{names: "fly flyctl supabase", when: " secrets set", settings: true},
	{names: "htpasswd", when: " -", position: 3},
	{names: "addlogin", when: " ", position: 2},
	{names: "net", when: " user ", position: 2},
	{names: "rabbitmqctl", when: "_user ", position: 2},
	{names: "rabbitmqctl", when: "change_password ", position: 2},
	{names: "securestring", when: " ", position: 1, flags: "-String"},
	{names: "echo printf", when: "|", position: 1},
}

// readsSecret is in the commands that take a secret from a pipe.
var readsSecret = []string{"-stdin", "chpasswd", "sudo -S", "--with-token", "secret create", "secret set"}

// begin is the cue of a program's name.
func (p *program) begin(sc *scan, start, end int) hit {
	text := sc.near(end)
	if rest := text[end:skip(text, end, isDotted)]; len(rest) > 8 || !isBlank(byteAt(text, end+len(rest))) {
		return hit{}
	}
	word, line := strings.ToLower(text[start:end]), text[end:skip(text, end, inLine)]
	for i := range programs {
		p = &programs[i]
		when := strings.Index(line, p.when)
		if when < 0 || !hasField(p.names, word) {
			continue
		}
		if p.when == "|" {
			if !slices.ContainsFunc(readsSecret, func(command string) bool { return strings.Contains(line[when:], command) }) {
				return hit{}
			}
			when = -1
		}
		sc.program = p
		sc.noteArguments(end + max(0, when+len(p.when)-1))
		break
	}
	return hit{}
}

func hasField(fields, word string) bool {
	for field := range strings.FieldsSeq(fields) {
		if field == word {
			return true
		}
	}
	return false
}

// noteArguments finds the secrets that no flag announces, among the words after the one at i.
func (sc *scan) noteArguments(i int) {
	p, text := sc.program, sc.near(i)
	if p.position == 0 && !p.settings {
		return
	}
	i = skip(text, i, notSpace)
	for count := 0; ; {
		if i = skip(text, i, isBlank); i == len(text) || oneOf(text[i], "|;&<>\r\n") || byteAt(text, i-2) == ';' {
			return
		}
		v := valueAt(text, i)
		argument := text[v.start:v.end]
		switch name, _, isSetting := strings.Cut(argument, "="); {
		case text[i] == '-' || text[i] == '/' && p.names == "net":
		case isSetting && p.settings:
			if v.start += len(name) + 1; !v.quoted {
				v = valueAt(text, v.start)
			}
			sc.note(secretAt(v.start, v.end))
		case !isSetting || v.quoted:
			if count++; count == p.position && !tellsNothing(argument) {
				sc.note(secretAt(v.start, v.end))
			}
		}
		i = skip(text, max(v.end, i+1), notSpace)
	}
}

// endCommand forgets the program at the end of a line or a command. A backslash continues a line.
func (sc *scan) endCommand(i int) {
	if byteAt(sc.text, i-1) != '\\' {
		sc.program = nil
	}
}

// dash finds a private key, or a flag with its value.
func (sc *scan) dash(i int) hit {
	if strings.HasPrefix(sc.text[i:], "----") {
		return privateKey(sc.text, i)
	}
	if before := byteAt(sc.text, i-1); before != 0 && !isSpace(before) && !isQuote(before) {
		return hit{}
	}
	end := skip(sc.text[:min(len(sc.text), i+maxNameLength)], i, isDotted)
	if end-i < 2 {
		return hit{}
	}
	if h, known := sc.programFlag(i, end); known {
		return h
	}
	flag, at := sc.text[i:end], skip(sc.text, end, isBlank)
	if strings.HasPrefix(flag, "-p") && looksGenerated(flag[2:]) && byteAt(sc.text, end) != '=' {
		return secretAt(i+2, bareEnd(sc.text, i)) // MySQL's, with the program out of sight
	}
	// In a list that is no JSON: ['--password', '…'].
	if isQuote(byteAt(sc.text, end)) && byteAt(sc.text, end+1) == ',' {
		at = skip(sc.text, end+2, isBlank)
	}
	if at == end || at == len(sc.text) || oneOf(sc.text[at], "-|<>\r\n") {
		return hit{}
	}
	n, v := sc.name(flag), valueAt(sc.near(at), at)
	if n.pairLabel {
		sc.announce(sc.text[v.start:v.end], v.end)
	} else if n.pairValue && sc.announced(i) != nil {
		n = sc.pair.name
	}
	if n.class == personal || sc.classified(n.class, n, v.start, v.end).end == 0 {
		return hit{}
	}
	v = valueAt(sc.text, at)
	return sc.classified(n.class, n, v.start, v.end)
}

// programFlag finds the value of a flag from i to end, if the program at hand has that flag.
func (sc *scan) programFlag(i, end int) (h hit, known bool) {
	p := sc.program
	if p == nil {
		return hit{}, false
	}
	flag, at := sc.text[i:end], end
	if !hasField(p.flags, flag) && !hasField(p.logins, flag) && flag[1] != '-' {
		flag, at = flag[:2], i+2
		if last := "-" + sc.text[end-1:end]; end-i <= 6 && hasField(p.logins, last) { // curl -sSu
			flag, at = last, end
		}
	}
	if !hasField(p.joined, flag) {
		at = skip(sc.text, at, func(c byte) bool { return isBlank(c) || c == '=' })
	}
	isLogin := hasField(p.logins, flag)
	if !isLogin && !hasField(p.flags, flag) && !hasField(p.joined, flag) || at == i+2 && isPlainWord(sc.text[i+1:end]) && end-i > 7 && p.joined == "" {
		return hit{}, false
	}
	if byteAt(sc.text, at) == '-' {
		return hit{}, true
	}
	v := valueAt(sc.text, at)
	switch value := sc.text[v.start:v.end]; {
	case isLogin && strings.HasSuffix(value, ":"): // a key in place of the user
		v.end--
	case isLogin || p.settings:
		separator := strings.IndexAny(value, ":%=")
		if separator < 0 {
			return hit{}, true
		}
		sc.noteAddress(v.start, v.start+separator)
		if v.start += separator + 1; !v.quoted {
			v = valueAt(sc.text, v.start)
		}
	}
	return sc.classified(secret, unnamed, v.start, v.end), true
}

// noteAddress looks at a user name that a hit is about to pass over.
func (sc *scan) noteAddress(start, end int) {
	if user := sc.text[start:end]; strings.Contains(user, "@") {
		sc.note(hit{start, end, address, strings.ToLower(user)})
	}
}
