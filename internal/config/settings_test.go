package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func envOf(settings ...string) Env {
	values := map[string]string{}
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		values[name] = value
	}
	return func(name string) string { return values[name] }
}

func settingsOf(t *testing.T, settings ...string) Settings {
	t.Helper()
	s, err := envOf(settings...).Settings()
	require.NoError(t, err)
	return s
}

func TestDefaults(t *testing.T) {
	s := settingsOf(t, "AUDIT_LOG_MAX_BYTES=", "OPS_CONTROLLER_ADDR= ")
	assert.Equal(t, []any{"127.0.0.1:9000", "data/ops-controller/audit.log", "data/mcp/servers.txt", "http://127.0.0.1:11434", "ai-toolkit", "compose"},
		[]any{s.Addr, filepath.ToSlash(s.Audit.Path), s.MCPPath, s.OllamaURL.String(), s.FallbackProject, s.Backend})
	assert.Equal(t, []any{int64(10485760), os.FileMode(0o640), 200.0, 30 * 24 * time.Hour, false},
		[]any{s.AuditMaxBytes, s.AuditMode, s.RateLimit, s.Retention, s.RefuseUnlogged})

	s = settingsOf(t, "OPS_IN_IMAGE=1", "AUDIT_LOG_PATH=")
	assert.Equal(t, []string{":9000", "/data/audit.log", "http://ollama:11434"}, []string{s.Addr, filepath.ToSlash(s.Audit.Path), s.OllamaURL.String()})
}

func TestSizesArePowersOf1024(t *testing.T) {
	for text, want := range map[string]int64{"1": 1, "5MB": 5 << 20, "5 MiB": 5 << 20, "512k": 512 << 10, "1.5g": 3 << 29, "100\r": 100} {
		assert.Equal(t, want, settingsOf(t, "AUDIT_LOG_MAX_BYTES="+text).AuditMaxBytes, text)
	}
}

func TestOllamaHostFollowsOllamasRules(t *testing.T) {
	for text, want := range map[string]string{
		"ollama": "http://ollama:11434", "http://ollama": "http://ollama:80", "https://ollama/base": "https://ollama:443/base",
		"0.0.0.0": "http://127.0.0.1:11434", ":1234": "http://127.0.0.1:1234", "::1": "http://[::1]:11434", `"ollama:1"`: "http://ollama:1",
	} {
		assert.Equal(t, want, settingsOf(t, "OLLAMA_HOST="+text).OllamaURL.String(), text)
	}
	assert.Equal(t, "http://a:1", settingsOf(t, "OLLAMA_URL=http://a:1", "OLLAMA_HOST=b").OllamaURL.String())
}

func TestProjectIsNormalisedAsComposeDoes(t *testing.T) {
	assert.Equal(t, "myai-stack_2", settingsOf(t, "COMPOSE_PROJECT=_My.AI-Stack_2").Project)
	assert.Equal(t, "My.Stack", settingsOf(t, "COMPOSE_PROJECT=My.Stack", "OPS_BACKEND=swarm").Project)
}

func TestABadSettingIsNamedWithItsValue(t *testing.T) {
	for _, setting := range []string{
		"AUDIT_LOG_MAX_BYTES=0", "AUDIT_LOG_MAX_BYTES=-1", "AUDIT_LOG_MAX_BYTES=1.234", "AUDIT_LOG_MAX_BYTES=1,5MB", "AUDIT_LOG_MODE=0444", "AUDIT_LOG_MODE=rw",
		"OPS_RATE_LIMIT=-1", "OPS_RATE_LIMIT=NaN", "OPS_TRUSTED_PROXIES=proxy", "OPS_RETENTION=30", "OPS_BACKEND=k8s", "COMPOSE_PROJECT=...",
		"ALLOWED_SERVICES=a;b", "OLLAMA_URL=ftp://a", "OPS_HOST_NAME=a b", "OPS_HOST_NAME=" + strings.Repeat("a", 254), "OPS_LOG_FILE=data/ops-controller/audit.log",
	} {
		_, err := envOf(setting).Settings()
		name, value, _ := strings.Cut(setting, "=")
		assert.ErrorContains(t, err, name+`="`+value+`"`)
	}
}

func TestABadSecretIsNamedWithoutItsValue(t *testing.T) {
	for _, setting := range []string{"AUDIT_SIGNING_KEY=hunter22", "OPS_ALERT_URL=hunter22", "AUDIT_CENTRAL_URL=mysql://a:hunter22@b", "OLLAMA_URL=ftp://a:hunter22@b"} {
		_, err := envOf(setting).Settings()
		name, _, _ := strings.Cut(setting, "=")
		require.ErrorContains(t, err, name)
		assert.NotContains(t, err.Error(), "hunter22")
	}
}

func TestASecretFileIsReadAsEditorsSaveIt(t *testing.T) {
	for _, content := range []string{"token\n", "\ufefftoken\r\n", "\xff\xfet\x00o\x00k\x00e\x00n\x00\r\x00\n\x00"} {
		assert.Equal(t, "token", settingsOf(t, "OPS_CONTROLLER_TOKEN_FILE="+writeFile(t, content)).AdminToken)
	}
	for _, settings := range [][]string{
		{"OPS_CONTROLLER_TOKEN_FILE=" + writeFile(t, "\n")},
		{"OPS_CONTROLLER_TOKEN_FILE=" + writeFile(t, "one\ntwo")},
		{"OPS_CONTROLLER_TOKEN_FILE=" + writeFile(t, "one"), "OPS_CONTROLLER_TOKEN=two"},
	} {
		_, err := envOf(settings...).Settings()
		assert.ErrorContains(t, err, "OPS_CONTROLLER_TOKEN_FILE")
	}
	assert.Equal(t, "postgres://db/ops", settingsOf(t, "AUDIT_CENTRAL_URL_FILE="+writeFile(t, "postgres://db/ops\n")).CentralURL)
}

func TestACopyIsNotReadWithAnotherLogsArchive(t *testing.T) {
	own := writeFile(t, "")
	env := envOf("AUDIT_LOG_PATH="+own, "AUDIT_ARCHIVE_DIR=archive")
	assert.Equal(t, "archive", env.AuditAt(own).ArchiveDir)
	assert.Empty(t, env.AuditAt("copy.log").ArchiveDir)
	assert.Equal(t, "archive", envOf("AUDIT_ARCHIVE_DIR=archive").AuditAt("copy.log").ArchiveDir)
}

func writeFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestWhatLooksLikeACommentIsPartOfTheTokenAndIsDoubted(t *testing.T) {
	const setting = "OPS_CONTROLLER_TOKEN=secret # a note"
	assert.Equal(t, "secret # a note", settingsOf(t, setting).AdminToken)
	doubts := envOf(setting).Doubts([]string{setting})
	require.Len(t, doubts, 1)
	assert.Contains(t, doubts[0].Text, "counts as part of the token")
	assert.NotContains(t, doubts[0].Text+doubts[0].Cure, "secret")
}
