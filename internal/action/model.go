package action

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/base/modelname"
	"ops-controller/internal/base/nearmiss"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/step"
	"ops-controller/internal/system/ollama"
)

// ModelPull has Ollama download a model.
var ModelPull = &Kind{
	name: "model_pull", resourceType: "model", download: true, subject: oneModel, check: checkModel,
	perform: func(ctx context.Context, j job) (pulled outcome, err error) {
		name, _ := modelname.Parse(j.Model)
		before, _ := j.systems.Ollama.Find(ctx, name) // if Ollama is in trouble, the pull says so
		pulled.before = before.Digest
		if err := j.systems.Ollama.Pull(ctx, name, j.allow.IsInsecure(name), j.steps); err != nil {
			return pulled, ollamaProblem(err)
		}
		after, err := j.systems.Ollama.Find(ctx, name)
		if pulled.after = after.Digest; errors.Is(err, ollama.ErrNotFound) {
			return pulled, problem.New(problem.OllamaError, "The pull was reported as a success, but Ollama does not list %s", name)
		} else if err != nil {
			return pulled, ollamaProblem(fmt.Errorf("the pull was reported as a success, but the outcome is unknown: %w", err))
		}
		return pulled, nil
	},
}

// ModelDelete has Ollama remove a model.
var ModelDelete = &Kind{
	name: "model_delete", resourceType: "model", confirmed: true, subject: oneModel, check: checkModel,
	perform: func(ctx context.Context, j job) (deleted outcome, err error) {
		name, _ := modelname.Parse(j.Model)
		err = step.Run(j.steps, "delete "+name.String(), func(step.Step) (_ string, err error) {
			deleted.before, err = j.systems.Ollama.Delete(ctx, name)
			return "", err
		})
		if errors.Is(err, ollama.ErrNotFound) {
			models, _ := j.systems.Ollama.Models(ctx) // a hint is not worth an error
			return deleted, NoSuchModel(j.Model, models)
		}
		return deleted, ollamaProblem(err)
	},
}

// NoSuchModel is the error for a model that is not among the installed ones.
func NoSuchModel(text string, installed []ollama.Model) error {
	var names []string
	for _, model := range installed {
		names = append(names, model.Name)
	}
	name, _ := modelname.Parse(text)
	return problem.New(problem.NotFound, "Model %s not found; GET /models lists those that Ollama has", text).
		Hinting(cmp.Or(nearmiss.Ask(name.String(), names), nearmiss.Ask(text, names)) + "'ops-controller model list' shows the installed models.")
}

func oneModel(s Subject) Subject { return Subject{Model: modelname.Resolved(s.Model)} }

func checkModel(allow allowlist.List, r Request) ([]string, error) {
	if r.Model == "" {
		return nil, problem.New(problem.BadRequest, `Name the model, as in {"model":"llama3.2"}`)
	}
	name, err := allow.CheckModel(r.Model)
	return []string{"model " + name.Key()}, err
}

func ollamaProblem(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ollama.ErrUnreachable):
		return problem.New(problem.OllamaUnavailable, "%v", err)
	}
	return problem.From(err, problem.OllamaError)
}
