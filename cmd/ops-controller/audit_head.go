package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"ops-controller/internal/base/textfile"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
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
	keys, err := a.env.Verifiers(layout)
	if len(keys) == 0 {
		return signedHead{}, cmp.Or(err, fmt.Errorf("there is no %s; set AUDIT_SIGNING_KEY as the controller has it", layout.KeyPath()))
	}
	// A key that was handed over may still lie in the data folder.
	if head, err := layout.ReadHead(keys[0]); err == nil {
		return signedHead{Verifier: head.Signer}, nil
	}
	return signedHead{Verifier: keys[0].String()}, nil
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
