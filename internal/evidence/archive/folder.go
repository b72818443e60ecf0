package archive

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"time"
)

// A folder makes its files read-only. It has no lock: that is up to the file system.
type folder string

func openFolder(path string) (Store, error) {
	path, err := filepath.Abs(path)
	return folder(path), err
}

func (f folder) path(key string) string { return filepath.Join(string(f), filepath.FromSlash(key)) }

func (f folder) Prepare(context.Context) error { return os.MkdirAll(string(f), 0o750) }

func (f folder) Ref(o Object) string { return (&url.URL{Scheme: "file", Path: f.path(o.Key)}).String() }

func (f folder) Create(_ context.Context, key string, data []byte, _ time.Time) (Object, error) {
	err := f.write(key, data, os.Link)
	if errors.Is(err, fs.ErrExist) {
		err = ErrExists
	}
	return Object{Key: key}, err
}

func (f folder) Replace(_ context.Context, key string, data []byte, _ time.Time) (Object, error) {
	return Object{Key: key}, f.write(key, data, os.Rename)
}

func (f folder) write(key string, data []byte, place func(from, to string) error) error {
	dir := filepath.Dir(f.path(key))
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, ".partial-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err = errors.Join(err, file.Chmod(0o440), file.Sync(), file.Close()); err == nil {
		err = place(file.Name(), f.path(key))
	}
	for ; err == nil && len(dir) >= len(f) && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if file, err = os.Open(dir); err == nil {
			err = errors.Join(file.Sync(), file.Close())
		}
	}
	return err
}

func (f folder) List(_ context.Context, prefix string) (objects []Object, err error) {
	if _, err := os.Stat(string(f)); err != nil {
		return nil, err
	}
	err = fs.WalkDir(os.DirFS(string(f)), filepath.Clean("./"+prefix), func(key string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			objects = append(objects, Object{Key: key})
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
	return objects, err
}

func (f folder) Read(_ context.Context, o Object) ([]byte, error) {
	file, err := os.Open(f.path(o.Key))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, MaxSegment+1))
}

func (f folder) Remove(_ context.Context, o Object) error { return os.Remove(f.path(o.Key)) }
