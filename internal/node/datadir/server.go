package datadir

import (
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// A Server says where the server on a folder listens.
type Server struct {
	URL  string `json:"url"`
	NATS string `json:"nats_url,omitempty"`
	// Of the embedded ClickHouse: Annal's own login, and the read-only one.
	ClickHouse string `json:"clickhouse_dsn,omitempty"`
	Reader     string `json:"reader_dsn,omitempty"`
	ReaderHTTP string `json:"reader_http_dsn,omitempty"`
}

// pointer is the file that names the folder of the user's latest server.
func pointer() (Dir, string) {
	cache, _ := os.UserCacheDir()
	return Dir(filepath.Join(cache, "annal")), "latest-data-folder"
}

// Announce notes the server until withdraw is called.
func (d Dir) Announce(s Server) (withdraw func(), err error) {
	note, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return nil, err
	}
	// Without a cache folder, clients need --data or the same working folder.
	if cache, name := pointer(); filepath.IsAbs(string(cache)) && os.MkdirAll(string(cache), 0o700) == nil {
		_ = cache.Write(name, string(d))
	}
	// A server that is killed leaves its note, and another may get its port. So the note counts only while this lock is held.
	lock := flock.New(d.Path(servingFile))
	if err := lock.RLock(); err != nil {
		return nil, err
	}
	return func() { _ = errors.Join(os.Remove(d.Path(serverFile)), lock.Close()) }, d.Write(serverFile, string(note))
}

const servingFile = "serving"

func (d Dir) isServed() bool {
	lock := flock.New(d.Path(servingFile), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	isFree, err := lock.TryLock()
	return err == nil && !isFree
}

// Find returns the server on a folder, which is the default one if path is empty.
func Find(path string) (d Dir, s Server, found bool) {
	d = Dir(cmp.Or(path, Default))
	note, _ := d.Read(serverFile)
	if json.Unmarshal([]byte(note), &s) != nil || !d.isServed() {
		return d, Server{}, false
	}
	return d, s, true
}

// Latest returns the folder of the user's latest server, or nothing.
func Latest() string {
	cache, name := pointer()
	latest, _ := cache.Read(name)
	return latest
}
