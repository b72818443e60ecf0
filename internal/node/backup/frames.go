// Package backup writes a running installation to one stream, and fills an empty one from that.
//
// A backup is a line of JSON, and then frames, each compressed and encrypted. It holds the control data,
// the chain heads and the rows up to those, and nothing of the streams, so it fits any servers.
package backup

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/store"
)

// version 1 was an archive of the data folder.
const version = 2

// A Header is a backup's first line.
type Header struct {
	Version int       `json:"annal_backup"`
	ID      string    `json:"id"`
	Began   time.Time `json:"began"`
	// Key opens the frames, and is wrapped by the master key.
	Key []byte `json:"key"`
	// Shards is how many tenants may have been placed on, and FirstPosition is beyond every reject's.
	Shards        int    `json:"shards,omitempty"`
	Partitions    int    `json:"partitions"`
	FirstPosition uint64 `json:"first_position"`
	// Files has the data folder's key files, if they were asked for.
	Files map[string]string `json:"files,omitempty"`
}

// The kinds of frame, in their order.
const (
	valuesFrame = "values"
	headsFrame  = "heads"
	rowsFrame   = "rows"
	endFrame    = "end"
)

// A label says what a frame holds.
type label struct {
	Kind string `json:"kind"`
	// Name is that of a bucket or a table.
	Name    string         `json:"name,omitempty"`
	Columns []store.Column `json:"columns,omitempty"`
}

// maxFrame is more than any frame, compressed or not.
const maxFrame = 1 << 30

var (
	encoder, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1)) // only options can be wrong
	decoder, _ = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxFrame), zstd.WithDecoderConcurrency(1))

	errDamaged = errors.New("the backup cannot be read: it is damaged or cut off")
)

// frames binds each frame to its backup and its place, so none can be left out or moved.
type frames struct {
	Header
	box   keyring.Box
	count int
}

func (f *frames) nextContext() string {
	f.count++
	return fmt.Sprint(f.ID, " ", f.Shards, " ", f.FirstPosition, " ", f.count)
}

func (f *frames) write(out io.Writer, l label, content []byte) error {
	text, err := json.Marshal(l)
	if err != nil {
		return err
	}
	sealed := f.box.Encrypt(encoder.EncodeAll(append(varint.AppendString(nil, string(text)), content...), nil), f.nextContext())
	if _, err = out.Write(binary.AppendUvarint(nil, uint64(len(sealed)))); err == nil {
		_, err = out.Write(sealed)
	}
	return err
}

func (f *frames) read(in *bufio.Reader) (l label, content []byte, err error) {
	size, err := binary.ReadUvarint(in)
	var sealed bytes.Buffer
	if err == nil {
		_, err = io.CopyN(&sealed, in, int64(min(size, maxFrame)))
	}
	if err != nil {
		return l, nil, fmt.Errorf("%w (%w)", errDamaged, err)
	}
	plain, err := f.box.Decrypt(sealed.Bytes(), f.nextContext())
	if err == nil {
		plain, err = decoder.DecodeAll(plain, nil)
	}
	length, start := binary.Uvarint(plain)
	if err != nil || start <= 0 || length > uint64(len(plain)-start) || json.Unmarshal(plain[start:][:length], &l) != nil {
		return l, nil, errDamaged
	}
	return l, plain[start:][length:], nil
}

// ReadHeader returns [ErrFormat1] for a file that may be a backup of that format, and then has read nothing.
func ReadHeader(in *bufio.Reader) (h Header, err error) {
	if start, err := in.Peek(1); err != nil && !errors.Is(err, io.EOF) {
		return h, err
	} else if string(start) != "{" {
		return h, ErrFormat1
	}
	line, err := in.ReadSlice('\n')
	switch {
	case err != nil || json.Unmarshal(line, &h) != nil || h.Version == 0:
		return h, errors.New("the backup cannot be read: it is not a file that annal backup wrote")
	case h.Version > version:
		return h, errors.New("the backup is from a later release of Annal")
	}
	return h, nil
}

// ErrFormat1 is what [ReadHeader] says of anything that does not start like a backup of today.
var ErrFormat1 = errors.New("the backup is an archive of a data folder")

// WithFiles copies a backup, and adds key files to its header.
func WithFiles(out io.Writer, backup io.Reader, files map[string]string) error {
	in := bufio.NewReader(backup)
	h, err := ReadHeader(in)
	if err != nil {
		return err
	}
	h.Files = files
	if err = json.NewEncoder(out).Encode(h); err == nil {
		_, err = io.Copy(out, in)
	}
	return err
}
