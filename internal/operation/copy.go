package operation

import (
	"context"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
)

// Copy writes a consistent copy of the database at path into folder, even while a controller uses it.
// It returns the copy's path, or "" if there is no database.
func Copy(ctx context.Context, path, folder string) (string, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	pool, err := openFile(path, url.Values{"mode": {"rw"}, "_pragma": {"busy_timeout(10000)"}})
	if err != nil {
		return "", err
	}
	defer pool.Close()
	copied := filepath.Join(folder, filepath.Base(path))
	_, err = pool.ExecContext(ctx, "VACUUM INTO ?", copied)
	return copied, err
}
