// Package webhook sends events as Standard Webhooks.
package webhook

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// NewSecret returns a signing secret.
func NewSecret() string {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	return "whsec_" + base64.StdEncoding.EncodeToString(key)
}

type sender struct {
	target.Settings
	transport http.RoundTripper
	encode    target.Encoder
}

// New returns the sender for a webhook. A token, if there is one, goes as a bearer token.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	return sender{settings, transport, settings.NewEncoder()}, nil
}

// Limits keeps a request under the 1 MiB that many web servers take by default. A
// larger event goes alone.
func (sender) Limits() target.Limits {
	return target.Limits{Events: 1000, Bytes: 1_000_000, Entry: 64 << 20}
}

func (s sender) Entry(dst []byte, e *event.Event) []byte { return s.encode(e, dst) }

func (s sender) Send(ctx context.Context, batch target.Batch) error {
	// The time in the body is the last event's, so that a retry has the same body.
	body := event.AppendTime([]byte(`{"type":"audit.events","timestamp":"`), batch.Events[len(batch.Events)-1].CreatedAt)
	body = append(append(append(body, `","data":[`...), bytes.Join(batch.Entries, []byte{','})...), "]}"...)
	id, now := "msg_"+batch.ID, time.Now()
	secrets := []string{s.Signing}
	if now.Before(s.PreviousUntil) {
		secrets = append(secrets, s.Previous)
	}
	var signatures []string
	for _, secret := range secrets {
		signer, err := standardwebhooks.NewWebhook(secret)
		if err != nil {
			return &target.Failure{Kind: target.SetUp, Detail: "the signing secret is damaged; rotate it"}
		}
		signature, _ := signer.Sign(id, now, body) // it never fails
		signatures = append(signatures, signature)
	}
	header := http.Header{"Webhook-Id": {id}, "Webhook-Timestamp": {strconv.FormatInt(now.Unix(), 10)}, "Webhook-Signature": {strings.Join(signatures, " ")}}
	if s.Token != "" {
		header.Set("Authorization", "Bearer "+s.Token)
	}
	reply, err := target.Post(ctx, s.transport, s.URL, header, body)
	switch status := reply.Status; {
	case err != nil || reply.Succeeded():
		return err
	case status == http.StatusGone || status == http.StatusUnauthorized || status == http.StatusForbidden || reply.Redirects():
		return reply.Fail(target.SetUp)
	case status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge || status == http.StatusUnprocessableEntity:
		return reply.Fail(target.Refused)
	}
	return reply.Fail(target.Passing)
}
