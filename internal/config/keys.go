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
func (e Env) Verifiers(layout logfiles.Layout) (verifiers []chain.Verifier, err error) {
	key, previous, err := e.KeysOf(layout)
	for _, key := range []*chain.Key{key, previous} {
		if key != nil && err == nil {
			verifiers = append(verifiers, key.Verifier())
		}
	}
	return verifiers, err
}

// KeysOf is SigningKeys, or else the key beside a log, if there is one.
func (e Env) KeysOf(layout logfiles.Layout) (key, previous *chain.Key, err error) {
	if key, previous, err = e.SigningKeys(); key != nil || err != nil {
		return key, previous, err
	}
	text, err := ReadSecret(layout.KeyPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	}
	if err == nil {
		key, err = chain.ParseKey(text)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("cannot use %s: %w", layout.KeyPath(), err)
	}
	return key, nil, nil
}
