package main

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/docker/go-units"
	"github.com/spf13/cobra"
	"github.com/tidwall/gjson"

	"ops-controller/internal/action"
	"ops-controller/internal/base/modelname"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/system/ollama"
)

func (a *app) modelCommand() *cobra.Command {
	at := func(path string) func([]string) (string, action.Subject) {
		return func(args []string) (string, action.Subject) { return path, action.Subject{Model: args[0]} }
	}
	return group("model", "List, pull and delete Ollama's models",
		a.modelListCommand(),
		a.acting(&cobra.Command{
			Use:     "pull MODEL",
			Short:   "Have Ollama download a model",
			Example: "  ops-controller model pull llama3.2:1b",
			Args:    cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
		}, deed{verb: "Pull", done: "Pulled", download: true, request: at("/models/pull")}),
		a.acting(&cobra.Command{
			Use: "delete MODEL", SuggestFor: []string{"rm", "remove"},
			Short:   "Have Ollama delete a model",
			Example: "  ops-controller model delete llama3.2:1b",
			Args:    cobra.ExactArgs(1),

			ValidArgsFunction: completeFrom(a.models, func(model json.RawMessage) string { return gjson.GetBytes(model, "name").Str }),
		}, deed{verb: "Delete", done: "Deleted", destructive: true, refusal: a.modelExists, request: at("/models/delete")}),
	)
}

// models keeps each model as Ollama lists it.
func (a *app) models(ctx context.Context) ([]json.RawMessage, error) {
	answer, err := call[struct{ Models []json.RawMessage }](ctx, a, client.Request{Path: "/models"})
	return answer.Models, err
}

func (a *app) modelExists(ctx context.Context, text string) error {
	answer, err := call[struct{ Models []ollama.Model }](ctx, a, client.Request{Path: "/models"})
	if name, _ := modelname.Parse(text); err != nil || slices.ContainsFunc(answer.Models, func(m ollama.Model) bool { return m.Is(name) }) {
		return err
	}
	return action.NoSuchModel(text, answer.Models)
}

func (a *app) modelListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", SuggestFor: []string{"ls"},
		Short:   "List the models that Ollama has",
		Example: "  ops-controller model list",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			models, err := a.models(command.Context())
			if err != nil {
				return err
			}
			printList(a, models, "Ollama has no models.", []string{"SIZE", "DIGEST", "MODEL"}, func(listed json.RawMessage) []terminal.Cell {
				const shortDigest = 12
				model := gjson.ParseBytes(listed)
				digest := model.Get("digest").Str
				return terminal.Plain(units.HumanSize(model.Get("size").Num), digest[:min(len(digest), shortDigest)], model.Get("name").Str)
			})
			return nil
		},
	}
}
