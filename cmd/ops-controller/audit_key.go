package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/config"
)

type newKey struct {
	Key      string `json:"key"`
	Verifier string `json:"verifier"`
}

func (a *app) auditKeyCommand() *cobra.Command {
	return group("key", "Make signing keys", &cobra.Command{
		Use:   "new",
		Short: "Print a new signing key",
		Long: `Print a new signing key, and change nothing. To put it to use, start the controller once with it as
AUDIT_SIGNING_KEY, and with the present one as AUDIT_PREVIOUS_SIGNING_KEY.`,
		Example: "  (umask 077; ops-controller audit key new > signing.key)",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			text, err := chain.GenerateKey()
			if err != nil {
				return err
			}
			key, err := chain.ParseKey(text)
			if err != nil {
				return err
			}
			if a.json {
				terminal.JSON(a.out, newKey{Key: text, Verifier: key.Verifier().String()})
				return nil
			}
			a.out.Printf("%s", text)
			a.messages.Printf("Its public key is %s", key.Verifier())
			return nil
		},
	})
}

// ownVerifiers returns the public halves of the key that the controller would sign with, and of any that it would take over from.
func (a *app) ownVerifiers(layout logfiles.Layout) ([]chain.Verifier, error) {
	key, previous, err := a.env.SigningKeys()
	switch {
	case err != nil:
		return nil, err
	case previous != nil:
		return []chain.Verifier{key.Verifier(), previous.Verifier()}, nil
	case key != nil:
		return []chain.Verifier{key.Verifier()}, nil
	}
	text, err := config.ReadSecret(layout.KeyPath())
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
