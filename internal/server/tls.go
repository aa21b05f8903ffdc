package server

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"ops-controller/internal/base/textfile"
)

// certificateAge is how soon a renewed certificate is served.
const certificateAge = 2 * time.Second

// certificate reads its files again as handshakes ask for it, so that renewing it takes no restart.
type certificate struct {
	certPath, keyPath string
	logger            *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	readAt  time.Time
	failing bool
}

func tlsConfig(certPath, keyPath string, logger *slog.Logger) (*tls.Config, error) {
	c := &certificate{certPath: certPath, keyPath: keyPath, logger: logger}
	if err := c.read(); err != nil {
		return nil, fmt.Errorf("OPS_TLS_CERT=%q and OPS_TLS_KEY=%q must be a certificate and its key, in PEM: %w", certPath, keyPath, err)
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: c.get}, nil
}

func (c *certificate) read() error {
	c.readAt = time.Now()
	cert, err := textfile.Read(c.certPath)
	if err != nil {
		return err
	}
	key, err := textfile.Read(c.keyPath)
	if err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err == nil {
		c.current = &pair
	}
	return err
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.readAt) > certificateAge {
		err := c.read()
		if err != nil && !c.failing {
			c.logger.Warn("cannot read the TLS files again, so the old certificate stays in use", "error", err)
		}
		c.failing = err != nil
	}
	return c.current, nil
}
