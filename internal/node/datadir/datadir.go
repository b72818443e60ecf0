// Package datadir owns the data folder: its lock, its key files, and the note that
// lets client commands find the server that runs on it.
package datadir

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/annal-audit/annal/internal/keyring"
)

// Default is the data folder unless --data names another.
const Default = "annal-data"

// The files and folders inside a data folder.
const (
	MasterKey   = "master.key"
	OperatorKey = "operator.key"
	AdminKey    = "admin.key"
	NATS        = "nats"
	ClickHouse  = "clickhouse"

	masterCheck = "master.check"
	serverFile  = "server.json"
	lockFile    = "lock"
)

// A Dir is the absolute path of a data folder.
type Dir string

// Create makes the folder if need be, readable by its owner alone.
func Create(path string) (Dir, error) {
	path, err := filepath.Abs(path)
	if err == nil {
		err = os.MkdirAll(path, 0o700)
	}
	if err == nil {
		err = os.Chmod(path, 0o700)
	}
	if err != nil {
		return "", fmt.Errorf("cannot use the data folder (%w); choose another with --data", err)
	}
	return Dir(path), nil
}

// Path returns the path of something in the folder.
func (d Dir) Path(name string) string { return filepath.Join(string(d), name) }

// Lock keeps other processes out until unlock is called or this one ends.
func (d Dir) Lock() (unlock func(), err error) {
	lock := flock.New(d.Path(lockFile))
	if locked, err := lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, fmt.Errorf("the data folder %s is in use by another annal; stop that one, or choose another folder with --data", d)
	}
	return func() { _ = lock.Close() }, nil
}

// Read returns a key file's content, or "" if there is none.
func (d Dir) Read(name string) (string, error) {
	data, err := os.ReadFile(d.Path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return strings.TrimSpace(string(data)), err
}

// Write replaces a file durably and in one step.
func (d Dir) Write(name, content string) error { return d.put(name, content, os.Rename) }

func (d Dir) put(name, content string, place func(from, to string) error) error {
	f, err := os.CreateTemp(string(d), name+".*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.WriteString(content + "\n")
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := place(f.Name(), d.Path(name)); err != nil {
		return err
	}
	folder, err := os.Open(string(d))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// Ensure returns a file's content, and writes fresh if there is none. Of
// processes that race, all get the first one's.
func (d Dir) Ensure(name, fresh string) (string, error) {
	if content, err := d.Read(name); content != "" || err != nil {
		return content, err
	}
	if err := d.put(name, fresh, os.Link); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	return d.Read(name)
}

// Master returns the master key: the given one, or the folder's own, or at the
// first start fresh. A wrong key is refused here, before the broker could take
// its encrypted files for damaged ones.
func (d Dir) Master(given, fresh string) (master string, err error) {
	check, err := d.Read(masterCheck)
	if master = given; master == "" && check == "" && err == nil {
		master, err = d.Ensure(MasterKey, fresh)
	} else if master == "" && err == nil {
		master, err = d.Read(MasterKey)
	}
	if err != nil {
		return "", err
	}
	expected := checkOf(master)
	if check, err = d.Ensure(masterCheck, expected); err == nil && check != expected {
		err = keyring.ErrWrongMasterKey
	}
	return master, err
}

func checkOf(master string) string { return hex.EncodeToString(keyring.Derive(master, "check")) }

// HasMaster reports whether a key is the folder's master key.
func (d Dir) HasMaster(master string) bool {
	check, _ := d.Read(masterCheck)
	return check == checkOf(master)
}

// IsInstallation reports whether a server has ever started on the folder.
func (d Dir) IsInstallation() bool {
	_, err := os.Stat(d.Path(masterCheck))
	return err == nil
}
