package natsserver

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"
)

// Visit runs a server for as long as work takes.
func Visit(cfg Config, work func(jetstream.JetStream) error) error {
	s, err := Start(cfg)
	if err != nil {
		return err
	}
	defer s.Stop()
	conn, err := s.Connect()
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	return work(js)
}

// Digest reads every message that is on disk, and returns a hash of them all.
func Digest(ctx context.Context, js jetstream.JetStream) (string, error) {
	var names []string
	streams := js.ListStreams(ctx)
	for info := range streams.Info() {
		if info.Config.Storage == jetstream.FileStorage {
			names = append(names, info.Config.Name)
		}
	}
	digest := sha256.New()
	for _, name := range slices.Sorted(slices.Values(names)) {
		stream, err := js.Stream(ctx, name)
		if err != nil {
			return "", err
		}
		state := stream.CachedInfo().State
		fmt.Fprintln(digest, name, state.Msgs, state.LastSeq)
		for next := state.FirstSeq; state.Msgs > 0 && next <= state.LastSeq; {
			msg, err := stream.GetMsg(ctx, next, jetstream.WithGetMsgSubject(">"))
			if errors.Is(err, jetstream.ErrMsgNotFound) {
				break
			} else if err != nil {
				return "", fmt.Errorf("stream %s: %w", name, err)
			}
			digest.Write(msg.Data)
			next = msg.Sequence + 1
		}
	}
	return string(digest.Sum(nil)), streams.Err()
}
