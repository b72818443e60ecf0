package syslog

import (
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

const (
	auditFacility = 13
	maxMessageID  = 32
	// timeLayout has the six decimals that RFC 5424 allows.
	timeLayout    = "2006-01-02T15:04:05.000000Z"
	byteOrderMark = "\uFEFF"
)

var severities = map[string]int{event.Info: 6, event.Warning: 4, event.Error: 3}

// messages writes the messages of one destination.
type messages struct {
	host   string // the tenant, by which a receiver can sort
	isCEF  bool
	encode target.Encoder
}

func newMessages(settings target.Settings) messages {
	return messages{settings.Tenant, settings.Format == target.CEF, settings.NewEncoder()}
}

// messageID is the action if the header can hold it as it is. The content has it in any case.
func messageID(action string) string {
	if len(action) > maxMessageID || action == "" || strings.ContainsFunc(action, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "-"
	}
	return action
}

func (m messages) appendMessage(dst []byte, e *event.Event) []byte {
	dst = strconv.AppendInt(append(dst, '<'), int64(8*auditFacility+severities[e.Severity]), 10)
	dst = time.Unix(0, e.TS).UTC().AppendFormat(append(dst, ">1 "...), timeLayout)
	for _, part := range [...]string{" ", m.host, " annal - ", messageID(e.Action), " - "} {
		dst = append(dst, part...)
	}
	if !m.isCEF {
		return m.encode(e, append(dst, byteOrderMark...))
	}
	// Many readers want "CEF:" first, so the mark is there only when it has to be.
	start := len(dst)
	if dst = appendCEF(dst, e); utf8.RuneCount(dst[start:]) < len(dst)-start {
		dst = slices.Insert(dst, start, []byte(byteOrderMark)...)
	}
	return dst
}
