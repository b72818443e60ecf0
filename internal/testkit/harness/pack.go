package harness

import (
	"archive/tar"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/klauspost/compress/zstd"
)

// PackFolder writes a stopped server's data folder as format 1's backups did, for a fixture.
func PackFolder(d datadir.Dir, out io.Writer) error {
	compressed, err := zstd.NewWriter(out, zstd.WithEncoderLevel(zstd.SpeedFastest))
	if err != nil {
		return err
	}
	files := tar.NewWriter(compressed)
	if err := files.WriteHeader(&tar.Header{Name: "annal-backup-1", Mode: 0o600}); err != nil {
		return err
	}
	folder := os.DirFS(string(d))
	err = fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." || name == "lock" || name == "serving" {
			return err
		}
		return packFile(d, files, name, entry)
	})
	return errors.Join(err, files.Close(), compressed.Close())
}

func packFile(d datadir.Dir, files *tar.Writer, name string, entry fs.DirEntry) error {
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
