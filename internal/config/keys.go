package config

import (
	"errors"
	"fmt"
	"io/fs"
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
)

// SigningKeys returns AUDIT_SIGNING_KEY and AUDIT_PREVIOUS_SIGNING_KEY, each nil if it is unset.
func (e Env) SigningKeys() (key, previous *chain.Key, err error) {
	r := &reader{Env: e}
	key = secretSetting(r, "AUDIT_SIGNING_KEY", chain.ParseKey)
	previous = secretSetting(r, "AUDIT_PREVIOUS_SIGNING_KEY", chain.ParseKey)
	if r.err == nil && previous != nil && key == nil {
		r.err = errors.New("AUDIT_PREVIOUS_SIGNING_KEY needs AUDIT_SIGNING_KEY to hand over to; 'ops-controller audit key new' makes one")
	}
	return key, previous, r.err
}

// Verifiers returns the public halves of the key that the controller would sign a log with, and of any that it would take over from.
func (e Env) Verifiers(layout logfiles.Layout) ([]chain.Verifier, error) {
	key, previous, err := e.SigningKeys()
	switch {
	case err != nil:
		return nil, err
	case previous != nil:
		return []chain.Verifier{key.Verifier(), previous.Verifier()}, nil
	case key != nil:
		return []chain.Verifier{key.Verifier()}, nil
	}
	text, err := ReadSecret(layout.KeyPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err == nil {
		key, err = chain.ParseKey(text)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use %s: %w", layout.KeyPath(), err)
	}
	return []chain.Verifier{key.Verifier()}, nil
}
