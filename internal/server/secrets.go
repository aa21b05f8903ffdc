package server

import (
	"fmt"
	"os"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auth"
	"ops-controller/internal/config"
)

// keepSecrets generates the token and the key that the settings do not give, and has every secret scrubbed from now on.
func (c *controller) keepSecrets() error {
	s := &c.settings
	if s.AdminToken == "" {
		token, _, err := config.KeepSecret(c.env.TokenPath(), func() (string, error) { return auth.NewToken(), nil })
		if err != nil {
			return c.unusableFolder(err)
		}
		s.AdminToken = token
		c.logger.Info("OPS_CONTROLLER_TOKEN is not set, so the admin token is in a file", "path", c.env.TokenPath())
	}
	if s.SigningKey == nil {
		text, isNew, err := config.KeepSecret(s.Audit.KeyPath(), c.generateKey)
		if err != nil {
			return c.unusableFolder(err)
		}
		if s.SigningKey, err = chain.ParseKey(text); err != nil {
			return fmt.Errorf("%s: %w; restore it, or remove it to begin with a new key", s.Audit.KeyPath(), err)
		}
		if isNew {
			c.logger.Info("made the key that signs the audit log", "path", s.Audit.KeyPath(), "verifier", s.SigningKey.Verifier().String())
		}
	}
	c.learnSecrets()
	return nil
}

func (c *controller) learnSecrets() {
	s := c.settings
	c.scrubber.Learn(s.AdminToken)
	if password, has := s.OllamaURL.User.Password(); has {
		c.scrubber.Learn(password)
	}
	if s.AlertURL != nil {
		c.scrubber.Learn(s.AlertURL.String())
	}
}

// generateKey leaves a mark until the first head is saved, or a start that ends before that would look like a lost head.
func (c *controller) generateKey() (string, error) {
	if err := os.WriteFile(c.settings.Audit.FirstStartPath(), nil, 0o600); err != nil {
		return "", err
	}
	return chain.GenerateKey()
}
