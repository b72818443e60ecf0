package datadir

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/klauspost/compress/zstd"
)

// backupMark is the first entry of a backup of format 1, and restoredMark is left in a folder until
// the restore has been logged in every tenant.
const (
	backupMark   = "annal-backup-1"
	restoredMark = "restored"
)

// Restoring is a file that keeps a server from starting afresh in a folder, until NATS itself knows of the restore.
const Restoring = "restoring"

// IsFormat1 reports whether the folder's embedded NATS was last used by format 1, which had no bucket of anchors.
func (d Dir) IsFormat1() bool {
	has := func(stream string) bool {
		_, err := os.Stat(filepath.Join(d.Path(NATS), "jetstream/ANNAL/streams", stream))
		return err == nil
	}
	return has("ANNAL_RAW") && !has("KV_ANNAL_ANCHORS")
}

// Pack writes a backup of format 1, which is the whole folder.
func (d Dir) Pack(out io.Writer) error {
	unlock, err := d.Lock()
	if err != nil {
		return err
	}
	defer unlock()
	compressed, err := zstd.NewWriter(out, zstd.WithEncoderLevel(zstd.SpeedFastest))
	if err != nil {
		return err
	}
	files := tar.NewWriter(compressed)
	if err := files.WriteHeader(&tar.Header{Name: backupMark, Mode: 0o600}); err != nil {
		return err
	}
	err = fs.WalkDir(os.DirFS(string(d)), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || slices.Contains([]string{".", lockFile, serverFile, servingFile, restoredMark}, name) {
			return err
		}
		return d.add(files, name, entry)
	})
	return errors.Join(err, files.Close(), compressed.Close())
}

func (d Dir) add(files *tar.Writer, name string, entry fs.DirEntry) error {
	info, err := entry.Info()
	if err != nil {
		return err
	}
	// ClickHouse links each database and table to its place in the store.
	link, _ := os.Readlink(d.Path(name))
	if filepath.IsAbs(link) {
		if link, err = filepath.Rel(filepath.Dir(d.Path(name)), link); err != nil {
			return err
		}
	}
	header, err := tar.FileInfoHeader(info, link)
	if err != nil {
		return err
	}
	if header.Name = name; !info.Mode().IsRegular() {
		return files.WriteHeader(header)
	}
	file, err := os.Open(d.Path(name))
	if err != nil {
		return err
	}
	defer file.Close()
	if err = files.WriteHeader(header); err == nil {
		_, err = io.Copy(files, file)
	}
	return err
}

// Restore unpacks a backup of format 1, which is a whole data folder, into a folder that is empty or does not exist. The
// folder gets its content only once all of it is there.
func Restore(path string, in io.Reader) (Dir, error) {
	d, err := Create(path)
	if err != nil {
		return "", err
	}
	if entries, err := os.ReadDir(string(d)); err != nil || len(entries) > 0 {
		return "", errors.Join(err, fmt.Errorf("%s is not empty; restore into another folder with --data", d))
	}
	staging := d.Path(".partial")
	defer os.RemoveAll(staging)
	if err := unpack(staging, in); err != nil {
		return "", fmt.Errorf("the backup cannot be read: %w", err)
	}
	if err := d.Write(restoredMark, "backup"); err != nil {
		return "", err
	}
	entries, err := os.ReadDir(staging)
	for _, entry := range entries {
		err = errors.Join(err, os.Rename(filepath.Join(staging, entry.Name()), d.Path(entry.Name())))
	}
	syscall.Sync()
	return d, err
}

// Restored reports whether the folder came from a backup, and that has not been logged yet.
func (d Dir) Restored() (restored bool, logged func() error) {
	mark, _ := d.Read(restoredMark)
	return d != "" && mark != "", func() error { return os.Remove(d.Path(restoredMark)) }
}

func unpack(path string, in io.Reader) error {
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	// A root refuses every name and link that leads outside it.
	root, err := os.OpenRoot(path)
	if err != nil {
		return err
	}
	defer root.Close()
	content, err := zstd.NewReader(in)
	if err != nil {
		return err
	}
	defer content.Close()
	files := tar.NewReader(content)
	if first, err := files.Next(); err != nil || first.Name != backupMark {
		return errors.New("it is not a file that annal backup wrote, or it is from a later release")
	}
	for {
		header, err := files.Next()
		switch {
		case errors.Is(err, io.EOF):
			_, err = io.Copy(io.Discard, content) // which checks the checksum
			return err
		case err != nil:
		case header.Typeflag == tar.TypeDir:
			err = root.MkdirAll(header.Name, 0o700)
		case header.Typeflag == tar.TypeSymlink && !filepath.IsLocal(filepath.Join(filepath.Dir(header.Name), header.Linkname)) || strings.HasPrefix(header.Linkname, "/"):
			err = fmt.Errorf("the link %q leads outside the folder", header.Name)
		case header.Typeflag == tar.TypeSymlink:
			err = root.Symlink(header.Linkname, header.Name)
		default:
			var file *os.File
			if file, err = root.OpenFile(header.Name, os.O_CREATE|os.O_WRONLY|os.O_EXCL, 0o600); err == nil {
				_, err = io.Copy(file, files)
				err = errors.Join(err, file.Close())
			}
		}
		if err != nil {
			return err
		}
	}
}
