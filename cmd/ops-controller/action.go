package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ops-controller/internal/action"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
)

// deed is how a command asks for an action.
type deed struct {
	// request gives the route and the body for the command's arguments.
	request func(args []string) (path string, subject action.Subject)
	// refusal, if set, finds what a dry run does not, such as that there is nothing of that name.
	refusal func(ctx context.Context, name string) error
	// verb and done go before the arguments, in the question and in the result.
	verb, done string
	// A destructive deed asks first. A download shows its progress. One that waits takes --wait, and one that forces --force.
	destructive, download, waits, forces bool
	// isLong shows its steps even where there is no terminal.
	isLong bool
	// name is the command's, if that is not the verb.
	name string
}

// acting makes command carry out a deed.
func (a *app) acting(command *cobra.Command, d deed) *cobra.Command {
	var yes bool
	options := action.Options{Confirm: true}
	flags := command.Flags()
	flags.BoolVarP(&yes, "yes", "y", false, "do not ask")
	flags.BoolVar(&options.DryRun, "dry-run", false, "only check that it is allowed")
	flags.BoolVar(&options.Async, "async", false, "print the operation's id at once, without waiting for its end")
	flags.StringVar(&options.TriggeredBy, "triggered-by", "", "the `id` of the operation that caused this one")
	flags.StringVar(&options.CommitSHA, "commit", "", "the commit `hash` to record with the operation")
	flags.StringVar(&options.ExternalRef, "external-ref", "", "a `reference` of your own to record with the operation")
	if d.waits {
		flags.BoolVar(&options.Wait, "wait", false, "wait until the service is healthy")
	}
	if d.forces {
		flags.BoolVar(&options.Force, "force", false, "also fetch an image that looks locally built")
	}
	if d.name == action.Update.Name() {
		options.Pull = flags.Bool("pull", true, "with --pull=false, use the image that is here")
	}
	command.RunE = func(command *cobra.Command, args []string) error {
		names := strings.Join(args, ", ")
		if err := a.completeID(command.Context(), &options.TriggeredBy); err != nil {
			return err
		}
		if d.destructive && !yes && !options.DryRun {
			if err := a.askIfItCanBeDone(command.Context(), d, args); err != nil {
				return err
			}
		}
		answer, err := a.perform(command.Context(), d, args, options)
		if errors.Is(err, context.Canceled) {
			return errors.New("interrupted, but the action goes on; see 'ops-controller operations list --status running'")
		} else if err != nil {
			return err
		}
		switch {
		case a.json:
			terminal.JSON(a.out, answer)
		case options.DryRun:
			a.out.Printf("Would %s %s", strings.ToLower(d.verb), names)
		case options.Async:
			a.out.Printf("%s", answer.OperationID)
		default:
			a.printDone(d.done+" "+names, answer)
		}
		return nil
	}
	return command
}

func (a *app) perform(ctx context.Context, d deed, args []string, options action.Options) (answer action.Answer, err error) {
	c, err := a.client()
	if err != nil {
		return answer, err
	}
	showProgress := (d.download && a.messages.Columns > 0 || d.isLong && !a.json) && !options.Async && !options.DryRun
	options.Async = options.Async || showProgress
	path, subject := d.request(args)
	body, err := json.Marshal(struct {
		action.Subject
		action.Options
	}{subject, options})
	if err != nil {
		return answer, err
	}
	if answer, err = client.Call[action.Answer](ctx, c, client.Request{Path: path, Body: body}); err != nil || !showProgress {
		return answer, err
	}
	return a.followSteps(ctx, c, answer)
}

func (a *app) printDone(done string, answer action.Answer) {
	if strings.HasPrefix(answer.Status, "already_") {
		done = answer.Server + " was " + strings.ReplaceAll(answer.Status, "_", " ")
	}
	if answer.Action == "unchanged" {
		done = answer.Service + " is on that image already"
	}
	if answer.Servers != nil {
		done += "; the list is " + strings.Join(answer.Servers, ", ")
	}
	if answer.Detail != "" {
		done += ": " + answer.Detail
	}
	a.out.Line(terminal.Cell{Text: "✓", Colour: terminal.Green}, terminal.Cell{Text: done})
}

// askIfItCanBeDone spares the user a question that a refusal would follow.
func (a *app) askIfItCanBeDone(ctx context.Context, d deed, args []string) error {
	_, err := a.perform(ctx, d, args, action.Options{DryRun: true})
	if err == nil && d.refusal != nil {
		err = d.refusal(ctx, args[0])
	}
	if err != nil {
		return err
	}
	return a.ask(ctx, d.verb+" "+strings.Join(args, ", ")+"?")
}

// ask fails unless the answer is yes.
func (a *app) ask(ctx context.Context, question string) error {
	a.messages.Prompt(question + " [y/N]")
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // no answer is a no
		answers <- answer
	}()
	var answer string
	select {
	case answer = <-answers:
	case <-ctx.Done():
	}
	if word := strings.ToLower(strings.TrimSpace(answer)); word == "y" || word == "yes" {
		return nil
	}
	if !strings.HasSuffix(answer, "\n") {
		a.messages.Line()
	}
	return errors.New("not confirmed, so nothing was done; --yes skips the question")
}
