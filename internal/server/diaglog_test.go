package server

import (
	"errors"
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
