package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"ops-controller/internal/base/disk"
)

// KeepSecret returns the secret in path. The first call makes it, readable by its owner only.
func KeepSecret(path string, generate func() (string, error)) (secret string, isNew bool, err error) {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		secret, err = ReadSecret(path)
		return secret, false, err
	}
	if err := disk.MakeDir(disk.OS, filepath.Dir(path)); err != nil {
		return "", false, err
	}
	// Of two controllers that start together, the one that goes on must use the secret that is kept.
	lock := flock.New(filepath.Join(filepath.Dir(path), ".secrets.lock"))
	if err := lock.Lock(); err != nil {
		return "", false, err
	}
	defer lock.Close()
	if secret, err = ReadSecret(path); !errors.Is(err, fs.ErrNotExist) {
		return secret, false, err
	}
	if secret, err = generate(); err != nil {
		return "", false, err
	}
	return secret, true, disk.WriteFile(disk.OS, path, disk.Access{Mode: 0o600}, []byte(secret+"\n"))
}
