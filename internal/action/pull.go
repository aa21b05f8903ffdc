package action

import (
	"context"
	"slices"
	"strings"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/system/docker"
)

// Pull fetches the images of some services.
var Pull = &Kind{
	name: "pull", resourceType: serviceType, download: true, check: checkPull, perform: performPull,
	subject: func(s Subject) Subject { return Subject{Services: s.Services} },
}

func checkPull(allow allowlist.List, r Request) (locks []string, err error) {
	const most = 100
	if len(r.Services) == 0 || len(r.Services) > most {
		return nil, problem.New(problem.BadRequest, `Name 1 to %d services to pull, as in {"services":["ollama"]}`, most)
	}
	for _, service := range r.Services {
		if err := allow.CheckService(service, "pull"); err != nil {
			return nil, err
		}
		locks = append(locks, serviceLock(service))
	}
	return locks, nil
}

// performPull goes on after a failure, and reports each under the first one's code.
func performPull(ctx context.Context, j job) (outcome, error) {
	var before, after, notes, failures []string
	var code problem.Code
	for _, service := range j.Services {
		result, err := j.systems.Backend.Pull(ctx, docker.Pull{Service: service, Force: j.Force, Steps: j.steps})
		before, after, notes = append(before, result.Before), append(after, result.After), append(notes, result.Note)
		if err == nil {
			continue
		}
		failure := problem.From(dockerProblem(service, err), problem.DockerError)
		if failures = append(failures, failure.Detail); code == "" {
			code = failure.Code
		}
		if ctx.Err() != nil || failure.Code == problem.DockerUnavailable {
			break
		}
	}
	// The digests stand in the order of the services.
	digests := func(each []string) string { return strings.TrimRight(strings.Join(each, ","), ",") }
	pulled := outcome{before: digests(before), after: digests(after)}
	pulled.Detail = strings.Join(slices.DeleteFunc(notes, func(note string) bool { return note == "" }), "; ")
	if code != "" {
		return pulled, problem.New(code, "%s", strings.Join(failures, "; "))
	}
	return pulled, nil
}
