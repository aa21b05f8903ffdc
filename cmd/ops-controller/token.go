package main

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ops-controller/internal/auth"
	"ops-controller/internal/cli/terminal"
)

// usualQuota is some 2,500 lines a day, and a tenth of the default log.
const usualQuota = "1MiB"

type newToken struct {
	Token    string    `json:"token"`
	Name     string    `json:"name"`
	Role     auth.Role `json:"role"`
	SHA256   string    `json:"sha256"`
	Services []string  `json:"services,omitempty"`
	Quota    string    `json:"quota,omitempty"`
}

func (a *app) tokenCommand() *cobra.Command {
	var role string
	var made newToken
	command := &cobra.Command{
		Use:     "new NAME --role ROLE",
		Short:   "Make a token, and print its entry for the config file",
		Example: "  ops-controller token new ci --role operator --services ollama",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) (err error) {
			if err := auth.CheckName(args[0]); err != nil {
				return usagef("name %q: %w", args[0], err)
			}
			if made.Role, err = auth.ParseRole(role); err != nil {
				return usagef("--role %q: %w", role, err)
			}
			made.Name, made.Token = args[0], auth.NewToken()
			if made.Role == auth.Operator || made.Role == auth.Reporter {
				made.Quota = usualQuota
			}
			digest := auth.DigestOf(made.Token)
			made.SHA256 = hex.EncodeToString(digest[:])
			a.printToken(made)
			return nil
		},
	}
	command.Flags().StringVar(&role, "role", "", "admin, operator, auditor or reporter")
	command.Flags().StringSliceVar(&made.Services, "services", nil, "narrow the token to these services")
	complete(command, "role", string(auth.Admin), string(auth.Operator), string(auth.Auditor), string(auth.Reporter))
	return group("token", "Make tokens", command)
}

func (a *app) printToken(made newToken) {
	if a.json {
		terminal.JSON(a.out, made)
		return
	}
	entry := "tokens:\n  - name: " + yamlText(made.Name) + "\n    role: " + string(made.Role) + "\n    sha256: " + made.SHA256
	if made.Services != nil {
		entry += "\n    services: [" + strings.Join(made.Services, ", ") + "]"
	}
	if made.Quota != "" {
		entry += "\n    quota: " + made.Quota
	}
	a.messages.Printf("The token, which is stored nowhere and shown only now:")
	a.out.Printf("%s", made.Token)
	a.messages.Text("", "\nAdd this to the config file. It takes effect without a restart:")
	a.out.Text("", entry)
}

// yamlText quotes the one valid name that YAML would read as no value.
func yamlText(name string) string {
	if strings.EqualFold(name, "null") {
		return strconv.Quote(name)
	}
	return name
}
