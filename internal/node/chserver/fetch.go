package chserver

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"github.com/klauspost/compress/gzip"
)

// A release is an npm package that holds the ClickHouse library.
type release struct {
	name, version string
	integrity     string // of the tarball, as npm writes it
	size          int64  // of the tarball
}

// releases lists the platforms whose package has a pinned digest.
var releases = map[string]release{
	"linux/amd64": {
		name:      "@chdb/lib-linux-x64-gnu",
		version:   "26.7.3-stable.1",
		integrity: "sha512-XP97mMqnc5tZpKQywR8N7cLTsHNiTmHr30pC5mzo3jWmukjKn2IBa60c2B/gWUNcuFjOMjWoorQICCqBVj5wpw==",
		size:      177_817_999,
	},
}

const (
	libraryName  = "libchdb.so"
	fetchTimeout = time.Hour
	alternatives = "use a ClickHouse server with --clickhouse DSN, or your own libchdb with --clickhouse-library FILE"
)

// A Progress displays how many bytes of a download have come. Writing to it counts bytes.
type Progress interface {
	io.Writer
	Set(done int64)
	Close()
}

// ShowProgress starts a display that counts towards total.
type ShowProgress func(label string, total int64) Progress

// Silently is the [ShowProgress] that shows nothing.
func Silently(string, int64) Progress { return silent{io.Discard} }

type silent struct{ io.Writer }

func (silent) Set(int64) {}
func (silent) Close()    {}

// Fetch returns the path of the ClickHouse library. The first call on a machine
// downloads it into the user's cache folder and shows its progress. Any
// number of processes may call it at once.
func Fetch(ctx context.Context, show ShowProgress) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("no cache folder for ClickHouse (%w); set XDG_CACHE_HOME, or %s", err, alternatives)
	}
	return fetchFor(ctx, runtime.GOOS+"/"+runtime.GOARCH, filepath.Join(cache, "annal"), show)
}

func fetchFor(ctx context.Context, platform, cache string, show ShowProgress) (string, error) {
	rel, ok := releases[platform]
	if !ok {
		return "", fmt.Errorf("there is no embedded ClickHouse for %s; %s", platform, alternatives)
	}
	dir := filepath.Join(cache, "chdb-"+rel.version)
	library := filepath.Join(dir, libraryName)
	if _, err := os.Stat(library); err == nil {
		return library, nil
	}
	if _, err := exec.LookPath("npm"); err != nil {
		return "", fmt.Errorf("npm is needed once, to download ClickHouse; install Node.js with npm, or %s", alternatives)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}

	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	lock := flock.New(filepath.Join(dir, "lock"))
	if _, err := lock.TryLockContext(ctx, 200*time.Millisecond); err != nil {
		return "", fmt.Errorf("waiting for another download of ClickHouse: %w", err)
	}
	defer lock.Close()
	if _, err := os.Stat(library); err == nil {
		return library, nil
	}

	// The name is fixed, so what a killed download left is cleared by the next.
	work := filepath.Join(dir, "download")
	if err := errors.Join(os.RemoveAll(work), os.Mkdir(work, 0o700)); err != nil {
		return "", err
	}
	defer os.RemoveAll(work)
	tarball, err := rel.download(ctx, work, show)
	if err != nil {
		return "", err
	}
	unpacked := filepath.Join(work, libraryName)
	if err := rel.unpack(tarball, unpacked, show); err != nil {
		return "", err
	}
	return library, os.Rename(unpacked, library)
}

// download runs npm, so that the user's registry and proxy settings apply. npm
// reports no progress, so the display follows the size of its private cache.
func (r release) download(ctx context.Context, work string, show ShowProgress) (string, error) {
	npmCache := filepath.Join(work, "npm")
	cmd := exec.CommandContext(ctx, "npm", "pack", r.name+"@"+r.version, "--loglevel=error", "--cache", npmCache)
	cmd.Dir = work
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	done := make(chan error, 1)
	go func() { done <- cmd.Run() }()

	bar := show("Downloading ClickHouse (once)", r.size)
	defer bar.Close()
	for {
		select {
		case <-time.After(200 * time.Millisecond):
			bar.Set(min(folderSize(npmCache), r.size-1))
		case err := <-done:
			if err != nil {
				return "", fmt.Errorf("npm could not download %s (%w):\n%s\ncheck npm's registry settings, or %s",
					r.name, err, strings.TrimSpace(stderr.String()), alternatives)
			}
			return filepath.Join(work, filepath.Base(strings.TrimSpace(stdout.String()))), nil
		}
	}
}

func folderSize(dir string) (size int64) {
	_ = filepath.Walk(dir, func(_ string, info os.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			size += info.Size()
		}
		return nil
	})
	return size
}

// unpack checks the tarball against the pinned digest and writes its library to target.
func (r release) unpack(tarball, target string, show ShowProgress) error {
	f, err := os.Open(tarball)
	if err != nil {
		return err
	}
	defer f.Close()
	digest := sha512.New()
	if _, err := io.Copy(digest, f); err != nil {
		return err
	}
	if got := "sha512-" + base64.StdEncoding.EncodeToString(digest.Sum(nil)); got != r.integrity {
		return fmt.Errorf("the download of %s has digest %s, not the pinned %s; check npm's registry settings", r.name, got, r.integrity)
	}
	if _, err := f.Seek(0, io.SeekStart); err != nil {
		return err
	}
	unzipped, err := gzip.NewReader(f)
	if err != nil {
		return err
	}
	archive := tar.NewReader(unzipped)
	for {
		entry, err := archive.Next()
		if err != nil {
			return fmt.Errorf("looking for %s in %s: %w", libraryName, r.name, err)
		}
		if entry.Name != "package/"+libraryName {
			continue
		}
		bar := show("Unpacking ClickHouse", entry.Size)
		defer bar.Close()
		dst, err := os.OpenFile(target, os.O_CREATE|os.O_WRONLY|os.O_EXCL, 0o500)
		if err != nil {
			return err
		}
		_, err = io.Copy(io.MultiWriter(dst, bar), archive)
		return errors.Join(err, dst.Sync(), dst.Close())
	}
}
