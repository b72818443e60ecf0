package datadir

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// A rotation prepares everything under other names, and then writes the new master key's check
// to rotationFile. From then on it counts as done, and whoever takes the lock next finishes it.
const (
	rotationFile = "rotation"
	nextSuffix   = ".next"
)

// Rotate gives the folder another master key. convert, if set, changes a copy of the files of NATS.
func (d Dir) Rotate(master string, convert func(copied string) error) error {
	copied := d.Path(NATS + nextSuffix)
	if err := errors.Join(os.RemoveAll(copied), os.RemoveAll(d.Path(MasterKey+nextSuffix))); err != nil {
		return err
	}
	if convert != nil {
		if err := os.CopyFS(copied, os.DirFS(d.Path(NATS))); err != nil {
			return errors.Join(err, os.RemoveAll(copied))
		}
		if err := convert(copied); err != nil {
			return errors.Join(err, os.RemoveAll(copied))
		}
		syscall.Sync()
	}
	if former, err := d.Read(MasterKey); err != nil {
		return err
	} else if former != "" {
		if err := d.Write(MasterKey+nextSuffix, master); err != nil {
			return err
		}
	}
	if err := d.Write(rotationFile, checkOf(master)); err != nil {
		return err
	}
	return d.FinishRotation()
}

// FinishRotation does nothing unless one has been cut short.
func (d Dir) FinishRotation() error {
	check, err := d.Read(rotationFile)
	if check == "" {
		return err
	}
	for _, name := range []string{NATS, MasterKey} {
		if _, err := os.Stat(d.Path(name + nextSuffix)); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err := os.RemoveAll(d.Path(name)); err != nil {
			return err
		}
		if err := os.Rename(d.Path(name+nextSuffix), d.Path(name)); err != nil {
			return err
		}
	}
	if err := d.Write(masterCheck, check); err != nil {
		return err
	}
	return os.Remove(d.Path(rotationFile))
}
