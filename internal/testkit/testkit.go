// Package testkit has what the tests of several packages share.
package testkit

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

// Missing skips a test that lacks a real part, or fails it where CI=true.
func Missing(t testing.TB, part, cure string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("this test needs %s: %s", part, cure)
	}
	fmt.Printf("SKIP %s needs %s: %s\n", t.Name(), part, cure) // t.Skipf would say so only with -v
	t.SkipNow()
}

// NewKey returns a fresh signing key.
func NewKey(t require.TestingT) *chain.Key {
	text, err := chain.GenerateKey()
	require.NoError(t, err)
	key, err := chain.ParseKey(text)
	require.NoError(t, err)
	return key
}

// OpenLog opens an audit log in a scratch folder, until the test ends.
func OpenLog(t testing.TB, configure ...func(*auditlog.Options)) (*auditlog.Log, auditlog.Options) {
	t.Helper()
	options := auditlog.Options{Layout: logfiles.Layout{Path: filepath.Join(t.TempDir(), "audit.log")}, MaxBytes: 1 << 30, Key: NewKey(t)}
	for _, change := range configure {
		change(&options)
	}
	log, err := auditlog.Open(options)
	require.NoError(t, err)
	t.Cleanup(func() { _ = log.Close() })
	return log, options
}

// Pluck returns one member, given as a dotted path, of each line in a log file.
func Pluck(t testing.TB, path, member string) (values []string) {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	for line := range strings.Lines(string(content)) {
		values = append(values, record.Parse([]byte(line)).Get(member).String())
	}
	return values
}
