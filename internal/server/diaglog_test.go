package server

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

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

func TestTheDiagnosticFileRotatesAtTenMegabytesAndKeepsThreeOlderOnes(t *testing.T) {
	dir := t.TempDir()
	for day := 1; day <= 3; day++ {
		require.NoError(t, os.WriteFile(filepath.Join(dir, fmt.Sprintf("diagnostic-2020-01-0%dT00-00-00.000.log", day)), nil, 0o600))
	}
	logger, err := newDiagnosticLog(io.Discard, filepath.Join(dir, "diagnostic.log"), new(redact.Scrubber))
	require.NoError(t, err)
	for range 11 {
		logger.Info("filler", strings.Repeat("k", 1<<20), 1)
	}
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		assert.NoFileExists(t, filepath.Join(dir, "diagnostic-2020-01-01T00-00-00.000.log"))
	}, time.Minute, 10*time.Millisecond)
	files, _ := filepath.Glob(filepath.Join(dir, "diagnostic*.log"))
	assert.Len(t, files, 4)
}
