package server

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"math/big"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// selfSigned returns a certificate and its key as one PEM file.
func selfSigned(t *testing.T, serial int64) []byte {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(serial)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	return append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
}

func TestARenewedCertificateIsServedAndAHalfWrittenOneIsNot(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tls.pem")
	c := &certificate{certPath: path, keyPath: path, logger: slog.New(slog.DiscardHandler)}
	servedAfter := func(content []byte) int64 {
		require.NoError(t, os.WriteFile(path, content, 0o600))
		c.readAt = time.Time{}
		pair, err := c.get(nil)
		require.NoError(t, err)
		return pair.Leaf.SerialNumber.Int64()
	}
	assert.EqualValues(t, 1, servedAfter(selfSigned(t, 1)))
	assert.EqualValues(t, 1, servedAfter(selfSigned(t, 2)[:100]))
	assert.EqualValues(t, 2, servedAfter(selfSigned(t, 2)))
}
