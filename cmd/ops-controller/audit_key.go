package main

import (
	"github.com/spf13/cobra"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/cli/terminal"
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
