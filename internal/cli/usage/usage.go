// Package usage answers a command line that is nearly right with what was meant.
package usage

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/nearmiss"
)

// Improve gives every command under root plain words for a wrong number of arguments and for an unknown flag, and help that fits 80 columns.
func Improve(root *cobra.Command) {
	root.SetUsageTemplate(strings.ReplaceAll(root.UsageTemplate(), ".FlagUsages ", ".FlagUsagesWrapped 80 "))
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		typed, isUnknown := strings.CutPrefix(err.Error(), "unknown flag: ")
		var names []string
		command.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, "--"+flag.Name) })
		if meant := nearmiss.Of(typed, names); isUnknown && meant != "" {
			return fmt.Errorf("%w; did you mean %s?", err, meant)
		}
		return err
	})
	for _, command := range below(root) {
		if counts := command.Args; counts != nil {
			command.Args = func(command *cobra.Command, args []string) error {
				if counts(command, args) == nil {
					return nil
				}
				return wrongCount(command, args)
			}
		}
	}
}

func wrongCount(command *cobra.Command, args []string) error {
	words := strings.Fields(command.Use)
	switch {
	case len(words) == 1:
		return fmt.Errorf("%q takes no argument, but got %q", command.CommandPath(), args[0])
	case len(args) == 0:
		return fmt.Errorf("%q needs the %s", command.CommandPath(), strings.ToLower(strings.Trim(words[1], ".")))
	}
	return fmt.Errorf("%q takes one %s, but got %d", command.CommandPath(), strings.ToLower(strings.Trim(words[1], "[]")), len(args))
}

// below lists all commands under one, the nearest first.
func below(parent *cobra.Command) []*cobra.Command {
	commands := slices.Clone(parent.Commands())
	for i := 0; i < len(commands); i++ {
		commands = append(commands, commands[i].Commands()...)
	}
	return commands
}

// Check fails if the arguments name a command that is not there. It comes before the flags are read, which would fail first.
func Check(root *cobra.Command, args []string) (*cobra.Command, error) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	parent, rest, _ := root.Find(args) // whose error this replaces
	for len(rest) > 1 && isSwitch(root, rest[0]) && slices.ContainsFunc(rest, func(arg string) bool { return !strings.HasPrefix(arg, "-") }) {
		rest = append(slices.Clone(rest[1:]), rest[0])
	}
	if !parent.HasSubCommands() || len(rest) == 0 || strings.HasPrefix(rest[0], "-") || strings.HasPrefix(rest[0], "__") {
		return parent, nil
	}
	var names []string
	for _, command := range parent.Commands() {
		names = append(names, command.Name())
	}
	text := fmt.Sprintf("unknown command %q; %q takes %s", rest[0], parent.CommandPath(), strings.Join(names, ", "))
	if meant := meantBy(rest[0], parent); meant != nil {
		line, more := meant.CommandPath(), rest[1:]
		if sub, left, _ := meant.Find(more); sub != meant { // which is meant itself after any error
			line, more = sub.CommandPath(), left
		}
		for _, arg := range more {
			line += " " + disk.QuoteWord(arg)
		}
		text = fmt.Sprintf("unknown command %q; did you mean this?\n  %s", rest[0], line)
	}
	return parent, errors.New(text)
}

func isSwitch(root *cobra.Command, arg string) bool {
	name, isFlag := strings.CutPrefix(arg, "--")
	flag := root.PersistentFlags().Lookup(name)
	return isFlag && flag != nil && flag.NoOptDefVal != ""
}

// meantBy prefers a command of that very name, anywhere below, to one that is spelled nearly so.
func meantBy(typed string, parent *cobra.Command) *cobra.Command {
	commands := below(parent)
	// Several groups have a list or a pull, and people who leave out the group mean a service.
	slices.SortStableFunc(commands, func(a, b *cobra.Command) int { return rank(a, parent) - rank(b, parent) })
	var names []string
	for _, command := range commands {
		if names = append(names, command.Name()); command.Name() == strings.ToLower(typed) || slices.Contains(command.SuggestFor, typed) {
			return command
		}
	}
	if i := slices.Index(names, nearmiss.Of(typed, names)); i >= 0 {
		return commands[i]
	}
	return nil
}

func rank(command, parent *cobra.Command) int {
	switch {
	case command.Parent() == parent:
		return 0
	case command.Parent().Name() == "service":
		return 1
	}
	return 2
}
