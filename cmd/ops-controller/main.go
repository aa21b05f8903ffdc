// Command ops-controller performs allowlisted actions on a Docker stack and keeps their audit log.
// It is also the command line for a running controller.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/cli/usage"
	"ops-controller/internal/config"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

// app is what every command shares.
type app struct {
	env config.Env
	// out takes results. messages takes all else, so that results can be piped.
	out, messages *terminal.Output
	url           string
	json          bool
	// began says that the command line was understood. Any error before that is one of usage.
	began bool
}

// usageError exits with status 2.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // so that a second signal ends the process at once
	a := &app{env: os.Getenv, out: terminal.New(os.Stdout, os.Getenv), messages: terminal.New(os.Stderr, os.Getenv)}
	a.env.TidyDockerVariables()
	root := a.rootCommand()
	command, err := usage.Check(root, os.Args[1:])
	if err != nil {
		os.Exit(a.report(command, usageError{err}))
	}
	command, err = root.ExecuteContextC(ctx)
	if err = cmp.Or(err, a.out.Err()); err != nil {
		os.Exit(a.report(command, err))
	}
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ops-controller",
		Short: "Allowlisted actions on a Docker stack, each with its audit line",
		Long: `Allowlisted actions on a Docker stack, each with its audit line.

With no command, it serves. The other commands talk to a running controller at
OPS_CONTROLLER_URL, with OPS_CONTROLLER_TOKEN or the token in the data folder.
Exit status: 0 done, 1 failed or refused, 2 usage.`,
		Example: `  ALLOWED_SERVICES=ollama COMPOSE_PROJECT=ai-toolkit ops-controller
  ops-controller service restart ollama
  ops-controller audit tail -f`,
		Version: version(), SilenceErrors: true, SilenceUsage: true, RunE: a.serve,
		PersistentPreRun: func(*cobra.Command, []string) { a.began = true },
	}
	root.PersistentFlags().StringVar(&a.url, "url", "", "the controller's `address` (default OPS_CONTROLLER_URL, else http://127.0.0.1:9000)")
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print JSON Lines instead of a table")
	root.AddCommand(
		a.serveCommand(), a.healthCommand(), a.versionCommand(), a.configCommand(), a.tokenCommand(),
		a.serviceCommand(), a.modelCommand(), a.mcpCommand(), a.auditCommand(), a.operationsCommand(), a.backupCommand(), a.doctorCommand(),
	)
	usage.Improve(root)
	return root
}

// group is a command that only holds others. Without this RunE, cobra answers a typo with help and status 0.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{Use: name, Short: short, RunE: func(parent *cobra.Command, args []string) error {
		var names []string
		for _, command := range commands {
			names = append(names, command.Name())
		}
		if len(args) > 0 {
			return usagef("unknown command %q; %q takes %s", args[0], parent.CommandPath(), strings.Join(names, ", "))
		}
		return usagef("%q needs a command: %s", parent.CommandPath(), strings.Join(names, ", "))
	}}
	parent.AddCommand(commands...)
	return parent
}

// report says what went wrong, and returns the exit status.
func (a *app) report(command *cobra.Command, err error) int {
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	a.messages.Text("", "ops-controller: "+strings.TrimSpace(err.Error()))
	refusal := problem.From(err, problem.Failed)
	a.messages.Paragraph("", "", refusal.Hint)
	switch _, isUsage := errors.AsType[usageError](err); {
	case !a.began && !isUsage:
		a.messages.Text("", "Usage: "+command.UseLine())
		if example, _, _ := strings.Cut(strings.TrimSpace(command.Example), "\n"); example != "" {
			a.messages.Text("", "  For example: "+example)
		}
		return exitUsage
	case isUsage || refusal.Code == problem.BadRequest:
		return exitUsage
	case refusal.OperationID != "" && refusal.Hint == "":
		a.messages.Printf("See its steps with: ops-controller operations show %s", refusal.OperationID)
	}
	return exitFailed
}

func (a *app) client() (*client.Client, error) {
	return client.New(a.env, a.url, "ops-controller/"+version())
}

// call makes one request of the controller.
func call[T any](ctx context.Context, a *app, request client.Request) (answer T, err error) {
	c, err := a.client()
	if err != nil {
		return answer, err
	}
	return client.Call[T](ctx, c, request)
}

// printList prints items as JSON Lines, or as a table in which the columns whole are never shortened.
func printList[T any](a *app, items []T, none string, headings []string, row func(T) []terminal.Cell, whole ...int) {
	switch {
	case a.json:
		terminal.JSON(a.out, items...)
	case len(items) == 0:
		a.messages.Paragraph("", "", none)
	default:
		table := a.out.Table("", headings...).KeepWhole(whole...)
		for _, item := range items {
			table.Row(row(item)...)
		}
		table.Flush()
	}
}

// coloured gives a word for a state its colour. The word stays, for those who see none.
func coloured(state string) terminal.Cell {
	cell := terminal.Cell{Text: state}
	switch state {
	case "ok", "completed", "running", "healthy", "current":
		cell.Colour = terminal.Green
	case "error", "failed", "crashed", "dead", "unhealthy":
		cell.Colour = terminal.Red
	case "cancelled", "paused", "restarting", "starting", "available", "pulled":
		cell.Colour = terminal.Yellow
	}
	return cell
}
