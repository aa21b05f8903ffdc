package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/textfile"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/config"
)

type signedHead struct {
	Head     string `json:"head,omitempty"`
	Verifier string `json:"verifier,omitempty"`
}

func (a *app) auditHeadCommand() *cobra.Command {
	var file string
	var publicKey bool
	command := &cobra.Command{
		Use:   "head",
		Short: "Print the signed head, or the key that checks it",
		Long: `Print the signed head, or the public key that checks it. Keep both on another machine.

It reads the data folder if that has a head and no controller's address is given, and else asks the controller.`,
		Example: `  ops-controller audit head > saved.head
  ops-controller audit head --public-key`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			found, err := a.findHead(command.Context(), file, publicKey)
			switch {
			case err != nil:
			case a.json:
				terminal.JSON(a.out, found)
			case publicKey:
				a.out.Printf("%s", found.Verifier)
			default:
				a.out.Text("", found.Head)
			}
			return err
		},
	}
	command.Flags().StringVar(&file, "file", "", "read the head beside the log at `PATH`")
	command.Flags().BoolVar(&publicKey, "public-key", false, "print the verifier key, for 'audit verify --key'")
	return command
}

func (a *app) findHead(ctx context.Context, file string, publicKey bool) (signedHead, error) {
	layout := a.env.AuditAt(file)
	_, err := os.Stat(layout.HeadPath())
	if file == "" && (err != nil || a.url != "" || a.env.Text("OPS_CONTROLLER_URL") != "") {
		found, err := a.askForHead(ctx)
		return found, orUseFile(err)
	}
	if !publicKey {
		head, err := textfile.Read(layout.HeadPath())
		return signedHead{Head: string(head)}, err
	}
	verifier, err := a.ownVerifier(layout)
	if err == nil && verifier.String() == "" {
		err = fmt.Errorf("there is no %s; set AUDIT_SIGNING_KEY as the controller has it", layout.KeyPath())
	}
	return signedHead{Verifier: verifier.String()}, err
}

func (a *app) askForHead(ctx context.Context) (signedHead, error) {
	c, err := a.client()
	if err != nil {
		return signedHead{}, err
	}
	response, err := c.Open(ctx, client.Request{Path: "/audit/head"})
	if err != nil {
		return signedHead{}, err
	}
	defer response.Body.Close()
	head, err := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	return signedHead{Head: string(head), Verifier: response.Header.Get("X-Audit-Verifier")}, err
}

// ownVerifier returns the public half of the key that the controller would sign with, or the zero value if there is none.
func (a *app) ownVerifier(layout logfiles.Layout) (chain.Verifier, error) {
	key, err := a.env.SigningKey()
	if err != nil {
		return chain.Verifier{}, err
	}
	if key != nil {
		return key.Verifier(), nil
	}
	text, err := config.ReadSecret(layout.KeyPath())
	if errors.Is(err, fs.ErrNotExist) {
		return chain.Verifier{}, nil
	}
	if err == nil {
		key, err = chain.ParseKey(text)
	}
	if err != nil {
		return chain.Verifier{}, fmt.Errorf("cannot use %s: %w", layout.KeyPath(), err)
	}
	return key.Verifier(), nil
}
