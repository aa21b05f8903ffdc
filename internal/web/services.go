package web

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"

	"ops-controller/internal/action"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/timearg"
	"ops-controller/internal/history"
	"ops-controller/internal/system/docker"
)

// Service is a service with what the history knows of its state.
type Service struct {
	action.Service
	history.Condition
}

// Services lists those that the caller may see.
func (s *Server) Services(ctx context.Context, caller auth.Caller) ([]Service, error) {
	listed, err := s.Runner.Services(ctx, caller)
	services := []Service{}
	for _, service := range listed {
		services = append(services, Service{service, s.History.Condition(ctx, caller, service.Service)})
	}
	return services, err
}

// ReadLogsQuery quotes a bad value at length, as a secret that is cut is no longer known.
func ReadLogsQuery(r *http.Request, request *action.Request) error {
	params, err := Parameters(r)
	if err != nil {
		return err
	}
	request.Tail = action.DefaultTail
	if params.Has("tail") {
		tail, err := strconv.Atoi(params.Get("tail"))
		if err != nil && !errors.Is(err, strconv.ErrRange) {
			return problem.New(problem.BadRequest, "Cannot read tail=%.1000q: use a whole number from 1 to %d", params.Get("tail"), action.MaxTail)
		}
		request.Tail = action.ClampTail(tail)
	}
	if params.Has("since") {
		if request.Since, err = timearg.Since(params.Get("since"), time.Now()); err != nil {
			return problem.New(problem.BadRequest, "Cannot read since=%.1000q: %v", params.Get("since"), err)
		}
		if !params.Has("tail") {
			request.Tail = action.MaxTail
		}
	}
	if request.DryRun, err = readSwitch(params, "dry_run"); err == nil {
		_, err = readSwitch(params, "follow") // which has chosen the route
	}
	return err
}

func readSwitch(params url.Values, name string) (bool, error) {
	isOn, err := strconv.ParseBool(params.Get(name))
	if err != nil && params.Has(name) {
		return false, problem.New(problem.BadRequest, "Cannot read %s=%.1000q: use true or false", name, params.Get(name))
	}
	return isOn, nil
}

// StreamLogs sends a service's logs as Server-Sent Events.
func (s *Server) StreamLogs(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	request := action.Request{Kind: action.FollowLogs, Caller: caller, Subject: action.Subject{Service: PathValue(r, "id")}}
	request.Malformed = ReadLogsQuery(r, &request)
	var answer action.Answer
	// A quota holds room for the line only until that is written.
	err := s.Limited(func(http.ResponseWriter, *http.Request, auth.Caller) (err error) {
		answer, err = s.Runner.Run(request)
		return err
	})(w, r, caller)
	if err != nil {
		return err
	}
	if answer.Feed == nil {
		return Respond(w, http.StatusOK, answer)
	}
	ctx, out := s.openEvents(w, r)
	var feeding sync.WaitGroup
	defer feeding.Wait()
	lines, beats := make(chan docker.LogLine, 8), time.NewTicker(time.Second)
	defer beats.Stop()
	feeding.Go(func() { answer.Feed.Run(ctx, lines) })
	for err = out.flush(); err == nil; {
		select {
		case <-ctx.Done():
			err = ctx.Err()
		case <-beats.C:
			if refusal := answer.Feed.Check(); refusal != nil {
				data, _ := json.Marshal(s.Explain(r, refusal)) // strings cannot fail
				return out.close(out.printf("event: error\ndata: %s\n\n", data))
			}
			err = out.flush()
		case line := <-lines:
			data, _ := json.Marshal(line) // strings cannot fail
			if err = out.printf("data: %s\n\n", data); err == nil && len(lines) == 0 {
				err = out.flush()
			}
		}
	}
	return out.close(err)
}
