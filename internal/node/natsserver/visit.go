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

// An Inventory tells what is on disk.
type Inventory struct {
	// Digest is a hash of every message.
	Digest    string
	sequences map[string][]uint64
}

// TakeInventory reads every message. It first removes those that an earlier inventory lacks, if one
// is given: a server that rebuilds its indexes can bring back messages that had been purged.
func TakeInventory(ctx context.Context, js jetstream.JetStream, earlier *Inventory) (*Inventory, error) {
	var names []string
	streams := js.ListStreams(ctx)
	for info := range streams.Info() {
		if info.Config.Storage == jetstream.FileStorage {
			names = append(names, info.Config.Name)
		}
	}
	digest, inventory := sha256.New(), &Inventory{sequences: map[string][]uint64{}}
	for _, name := range slices.Sorted(slices.Values(names)) {
		stream, err := js.Stream(ctx, name)
		if err != nil {
			return nil, err
		}
		fmt.Fprintln(digest, name, stream.CachedInfo().State.LastSeq)
		if err := eachMessage(ctx, stream, func(msg *jetstream.RawStreamMsg) error {
			if earlier != nil {
				if _, was := slices.BinarySearch(earlier.sequences[name], msg.Sequence); !was {
					return remove(ctx, stream, msg)
				}
			}
			inventory.sequences[name] = append(inventory.sequences[name], msg.Sequence)
			digest.Write(msg.Data)
			return nil
		}); err != nil {
			return nil, fmt.Errorf("stream %s: %w", name, err)
		}
	}
	inventory.Digest = string(digest.Sum(nil))
	return inventory, streams.Err()
}

func eachMessage(ctx context.Context, stream jetstream.Stream, do func(*jetstream.RawStreamMsg) error) error {
	state := stream.CachedInfo().State
	for next := state.FirstSeq; state.Msgs > 0 && next <= state.LastSeq; {
		msg, err := stream.GetMsg(ctx, next, jetstream.WithGetMsgSubject(">"))
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			break
		} else if err != nil {
			return err
		}
		if err := do(msg); err != nil {
			return err
		}
		next = msg.Sequence + 1
	}
	return nil
}

func remove(ctx context.Context, stream jetstream.Stream, msg *jetstream.RawStreamMsg) error {
	if stream.CachedInfo().Config.DenyDelete { // a bucket, which has one message for each subject
		return stream.Purge(ctx, jetstream.WithPurgeSubject(msg.Subject), jetstream.WithPurgeSequence(msg.Sequence+1))
	}
	return stream.DeleteMsg(ctx, msg.Sequence)
}
