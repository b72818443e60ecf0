package pseudonym

import (
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/lib/fold"
)

// maxLocalPart is far more than an address has before its @, since words can be joined to it.
const maxLocalPart = 512

// guestMark ends the local part of a guest's name in Microsoft Entra, which has the guest's own address before it.
const guestMark = "#ext#"

var (
	// fileEndings are no top-level domains. They follow an address, or end a name such as logo@2x.png.
	fileEndings = setOf(`png jpg jpeg gif svg webp avif ico bmp tif tiff heic mp3 mp4 m4a wav webm avi mkv
		css js mjs cjs jsx ts tsx json jsonl ndjson xml yaml yml toml ini conf cfg lock html htm php aspx jsp txt csv tsv log pdf
		doc docx xls xlsx ppt pptx odt rtf eml msg mbox pst ics vcf tar gz tgz bz2 xz zst rar 7z jar whl gem deb rpm exe dll wasm
		bak tmp old sql db parquet pem crt key asc gpg pgp sig p12 pfx ovpn patch diff service socket timer mount slice scope`)
	// version starts what follows the @ of a package, as in app@1.4.0-beta.final, or of an image's scale.
	version      = regexp.MustCompile(`^(?:v?\d+\.[\dx]+(?:[.-]|$)|\dx\.)`)
	loginSchemes = strings.Fields("abfs abfss wasb wasbs oci ssh sftp scp rsync ftp postgres postgresql mysql redis amqp mongodb")
)

func setOf(words string) map[string]bool {
	members := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		members[word] = true
	}
	return members
}

// Emails yields the extent of each email address in text.
func Emails(text string) iter.Seq2[int, int] {
	return func(yield func(start, end int) bool) {
		for i, done := 0, 0; i < len(text); i++ {
			if text[i] != '@' {
				continue
			}
			if start, end := EmailAt(text, done, i); end > 0 {
				if !yield(start, end) {
					return
				}
				i, done = end-1, end
			}
		}
	}
}

// EmailAt returns the extent of the address around the @ at index at, which
// starts no earlier than floor. end is zero if there is none.
func EmailAt(text string, floor, at int) (start, end int) {
	end = domainEnd(text, at)
	if end == 0 {
		return 0, 0
	}
	start = localPart(text, max(floor, at-maxLocalPart), at)
	if start == at || isLogin(text, start, at, end) {
		return 0, 0
	}
	return start, end
}

// domainEnd returns the end of the last label after an @ that can be a top-level domain, or zero.
func domainEnd(text string, at int) int {
	end := at + 1
	first, _ := utf8.DecodeRuneInString(text[end:])
	for end < len(text) {
		r, size := utf8.DecodeRuneInString(text[end:])
		if r != '.' && r != '-' && !inAddress(r, first) || strings.HasPrefix(text[end:], "..") {
			break
		}
		end += size
	}
	if version.MatchString(text[at+1 : min(end, at+16)]) {
		return 0
	}
	for {
		dot := at + strings.LastIndexByte(text[at:end], '.')
		if dot < at+2 {
			return 0
		}
		top := text[dot+1 : end]
		if n := strings.IndexAny(top, "-0123456789"); n >= 0 && !strings.HasPrefix(top, "xn--") && !fileEndings[strings.ToLower(top)] {
			top = top[:n] // as in "ann@example.com-2"
		}
		if len(top) >= 2 && !isFileEnding(strings.ToLower(top), text[at+1:dot]) {
			// Digits that follow stay with it, or they would run into its pseudonym.
			rest := text[dot+1+len(top) : end]
			if n := strings.IndexByte(rest, '-'); n >= 0 {
				return end - len(rest) + n
			}
			return end
		}
		end = dot
	}
}

// isFileEnding reports whether the last label is that of a file. rest is the labels before it.
func isFileEnding(label, rest string) bool {
	_, before, _ := strings.Cut(rest[max(0, strings.LastIndexByte(rest, '.')):], ".")
	return fileEndings[label] || (label == "zip" || label == "mov") && before != ""
}

// isLogin reports what only looks like an address: a repository's, an algorithm of SSH, or a user or container in a URL.
func isLogin(text string, start, at, end int) bool {
	local := text[start:at]
	isAlgorithm := strings.Contains(local, "-") && (text[at+1:end] == "openssh.com" || text[at+1:end] == "libssh.org")
	if local == "git" || local == "hg" || isAlgorithm {
		return true
	}
	if path, ok := strings.CutPrefix(text[end:min(len(text), end+256)], ":"); ok {
		if path, _, _ = strings.Cut(path, " "); strings.Contains(path, "/") && strings.HasSuffix(strings.TrimRight(path, `.,;)"'`), ".git") {
			return true
		}
	}
	scheme, inURL := strings.CutSuffix(text[max(0, start-12):start], "://")
	return inURL && !strings.Contains(local, ".") && slices.ContainsFunc(loginSchemes, func(s string) bool { return strings.HasSuffix(scheme, s) })
}

func localPart(text string, floor, at int) (start int) {
	if at > floor && text[at-1] == '"' {
		floor = max(floor, at-66)
		if open := strings.LastIndexByte(text[floor:at-1], '"'); open >= 0 {
			return floor + open
		}
	}
	end := at
	if at-floor > len(guestMark) && strings.EqualFold(text[at-len(guestMark):at], guestMark) {
		end -= len(guestMark)
	}
	last, _ := utf8.DecodeLastRuneInString(text[floor:end])
	for start = end; start > floor; {
		r, size := utf8.DecodeLastRuneInString(text[floor:start])
		if !strings.ContainsRune("._%+-'", r) && !inAddress(r, last) {
			break
		}
		start -= size
	}
	return at - len(strings.TrimLeft(text[start:at], ".'-"))
}

// inAddress reports whether r can be part of an address that has the rune beside
// its @. Scripts without spaces count only if that rune is of one too, or the
// address would swallow the sentence around it.
func inAddress(r, beside rune) bool {
	if r < utf8.RuneSelf {
		return '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
	}
	return unicode.In(r, unicode.L, unicode.M, unicode.Nd) && (!fold.Unspaced(r) || fold.Unspaced(beside))
}
