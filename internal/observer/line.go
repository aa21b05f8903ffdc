package observer

import (
	"cmp"
	"fmt"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/system/docker/deeds"
)

var phrases = map[string]string{
	deeds.Start: "was started", deeds.Stop: "was stopped", deeds.Restart: "was restarted", deeds.Recreate: "was recreated", deeds.Remove: "was removed",
	deeds.Pause: "was paused", deeds.Unpause: "was unpaused", deeds.Crash: "crashed", deeds.Exit: "ended by itself",
}

func (o *Observer) price(d deeds.Deed) (bytes, dayBytes int64) {
	return new(o.lineOf(d)).MaxSize(), o.DayBytes
}

func (o *Observer) lineOf(d deeds.Deed) record.Entry {
	line := record.Entry{
		Action: d.Action, Resource: d.Service, ResourceType: "service", Actor: record.ActorDocker, Result: record.ResultOK, Project: o.Source.Project(), Observed: true,
		Detail: d.Container + " " + phrases[d.Action], Metadata: []record.Field{record.Text("occurred_at", d.At.UTC().Format(record.TimeLayout))},
	}
	note := func(fields ...record.Field) { line.Metadata = append(line.Metadata, fields...) }
	if d.Container != "" {
		note(record.Text("container", d.Container))
	}
	if d.ExitCode != nil {
		note(record.Number("exit_code", *d.ExitCode))
	}
	switch d.Action {
	case deeds.Gap:
		line.Resource, line.ResourceType, line.Result = line.Project, "project", record.ResultError
		line.Detail = "Docker no longer has all events since " + line.Metadata[0].Text + "; what has changed is inferred"
	case deeds.Stop:
		if d.Detail != "" {
			line.Detail += " " + d.Detail
		}
	case deeds.Crash:
		if line.Result = record.ResultError; d.ExitCode != nil {
			line.Detail += fmt.Sprintf(", exit %d", *d.ExitCode)
		}
		if note(record.Switch("oom_killed", d.OOMKilled)); d.OOMKilled {
			line.Detail += ", out of memory"
		}
	case deeds.Health:
		if line.Detail = d.Container + " turned " + d.Detail; d.Detail == deeds.Unhealthy {
			line.Result = record.ResultError
		}
		note(record.Text("health", d.Detail))
	case deeds.Exec:
		if line.Detail = cmp.Or(d.Detail, "a command") + " was run in " + d.Container; d.Detail != "" {
			note(record.Text("program", d.Detail))
		}
	case deeds.Copy:
		line.Detail = "files were copied " + d.Detail + " " + d.Container
	}
	if d.Count > 1 {
		line.Detail += fmt.Sprintf(" (the last of %d)", d.Count)
		note(record.Number("count", d.Count))
	}
	if d.IsInferred {
		note(record.Switch("inferred", true))
	}
	return line
}
