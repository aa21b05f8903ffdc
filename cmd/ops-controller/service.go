package main

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ops-controller/internal/action"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/web"
)

func (a *app) serviceCommand() *cobra.Command {
	return group("service", "List services and act on them",
		a.serviceListCommand(),
		a.serviceChangeCommand(deed{verb: "Start", done: "Started", waits: true}),
		a.serviceChangeCommand(deed{verb: "Stop", done: "Stopped", destructive: true}),
		a.serviceChangeCommand(deed{verb: "Restart", done: "Restarted", destructive: true, waits: true}),
		a.serviceChangeCommand(deed{name: "update", verb: "Update", done: "Updated", destructive: true, isLong: true, forces: true}),
		a.serviceChangeCommand(deed{name: "rollback", verb: "Roll back", done: "Rolled back", destructive: true, isLong: true}),
		a.serviceOutdatedCommand(),
		a.serviceLogsCommand(),
		a.acting(&cobra.Command{
			Use:     "pull SERVICE...",
			Short:   "Pull the images of services",
			Example: "  ops-controller service pull ollama open-webui",
			Args:    cobra.MinimumNArgs(1), ValidArgsFunction: a.servicesAllowing("pull"),
		}, deed{verb: "Pull", done: "Pulled", download: true, forces: true, request: func(args []string) (string, action.Subject) {
			return "/images/pull", action.Subject{Services: args}
		}}),
	)
}

type serviceList struct {
	Services []web.Service
	Hint     string
}

func (a *app) services(ctx context.Context) ([]web.Service, error) {
	list, err := call[serviceList](ctx, a, client.Request{Path: "/services"})
	return list.Services, err
}

func (a *app) serviceExists(ctx context.Context, name string) error {
	list, err := call[serviceList](ctx, a, client.Request{Path: "/services"})
	var names []string
	for _, service := range list.Services {
		names = append(names, service.ID)
	}
	if err != nil || slices.Contains(names, name) {
		return err
	}
	return action.NoSuchService(name).Hinting(cmp.Or(list.Hint, action.Neighbours(name, names)))
}

func (a *app) servicesAllowing(name string) cobra.CompletionFunc {
	return completeFrom(a.services, func(service web.Service) string {
		if slices.Contains(service.Actions, name) {
			return service.ID
		}
		return ""
	})
}

func (a *app) serviceListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", SuggestFor: []string{"status", "ps", "ls"},
		Short:   "List the project's services, with the actions that this token may take",
		Example: "  ops-controller service list",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			list, err := call[serviceList](command.Context(), a, client.Request{Path: "/services"})
			if err != nil {
				return err
			}
			headings := []string{"SERVICE", "STATE", "HEALTH", "UP", "ACTIONS", "IMAGE", "STATUS"}
			printList(a, list.Services, cmp.Or(list.Hint, "The project has no containers; check COMPOSE_PROJECT."), headings, func(s web.Service) []terminal.Cell {
				image := terminal.Cell{Text: s.Image}
				if s.Stale {
					image = terminal.Cell{Text: s.Image + " (newer image pulled)", Colour: terminal.Yellow}
				}
				up := fmt.Sprintf("%d/%d", s.Running, s.Replicas)
				state := terminal.Cell{Text: s.State, Colour: coloured(s.Condition.Condition).Colour}
				status := terminal.Cell{Text: s.Summary(s.Service.Service, time.Now())}
				return []terminal.Cell{{Text: s.ID}, state, coloured(s.Health), {Text: up}, {Text: strings.Join(s.Actions, ",")}, image, status}
			})
			for _, s := range list.Services {
				if trouble := strings.Trim(s.Error+"; "+s.Detail, "; "); trouble != "" && !a.json {
					a.messages.Printf("%s: %s", s.ID, trouble)
				}
			}
			return nil
		},
	}
}

func (a *app) serviceChangeCommand(d deed) *cobra.Command {
	name := cmp.Or(d.name, strings.ToLower(d.verb))
	d.refusal = a.serviceExists
	d.request = func(args []string) (string, action.Subject) {
		return "/services/" + url.PathEscape(args[0]) + "/" + name, action.Subject{}
	}
	return a.acting(&cobra.Command{
		Use: name + " SERVICE",
		Short: cmp.Or(map[string]string{
			"update": "Put a service on its newest image, and go back if that fails", "rollback": "Put a service on the image from before its last update",
		}[name], d.verb+" every replica of a service"),
		Example: "  ops-controller service " + name + " ollama",
		Args:    cobra.ExactArgs(1), ValidArgsFunction: a.servicesAllowing(name),
	}, d)
}
