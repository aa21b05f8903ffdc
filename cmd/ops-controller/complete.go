package main

import (
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"
)

// complete offers the shell a flag's values.
func complete(command *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(command.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

// completeFrom offers the shell the names in a list from the controller, or nothing if that does not answer soon.
func completeFrom[T any](list func(context.Context) ([]T, error), name func(T) string) cobra.CompletionFunc {
	return func(command *cobra.Command, given []string, _ string) (names []string, _ cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(command.Context(), 2*time.Second)
		defer cancel()
		items, _ := list(ctx)
		for _, item := range items {
			if one := name(item); one != "" && !slices.Contains(given, one) {
				names = append(names, one)
			}
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}
