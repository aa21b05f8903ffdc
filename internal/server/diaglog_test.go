package server

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/redact"
)

func TestBothOutputsGetOneLineWithNoSecret(t *testing.T) {
	var stderr strings.Builder
	scrubber, path := new(redact.Scrubber), filepath.Join(t.TempDir(), "new", "diagnostic.log")
	logger, err := newDiagnosticLog(&stderr, path, scrubber)
	require.NoError(t, err)
	scrubber.Learn(`known"secret`)
	logger.Warn(`sent known"secret`, "error", errors.New("GET https://bob:hunter22@host\nlevel=INFO forged"))

	assert.Regexp(t, `^time=\S+ level=WARN msg="sent \[redacted\]" error="GET https://\[redacted\]@host\\nlevel=INFO forged"\n$`, stderr.String())
	file, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, stderr.String(), string(file))
}

func TestTheDiagnosticFileRotatesAtTenMegabytes(t *testing.T) {
	dir := t.TempDir()
	logger, err := newDiagnosticLog(io.Discard, filepath.Join(dir, "diagnostic.log"), new(redact.Scrubber))
	require.NoError(t, err)
	for range 11 {
		logger.Info("filler", strings.Repeat("k", 1<<20), 1)
	}
	files, _ := filepath.Glob(filepath.Join(dir, "diagnostic*.log"))
	assert.Len(t, files, 2)
}
