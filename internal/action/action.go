// Package action is the one path that every action takes, so that none can skip its check or its line.
//
// An action is a [Kind]: how to check a request, and how to carry it out. Neither part can be called from
// outside the package. [Runner.Run] does the rest: the role, the confirmation, the operation, the lock and the line.
package action

import (
	"context"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/step"
	"ops-controller/internal/operation"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/mcp"
	"ops-controller/internal/system/ollama"
)

// Kind is one of the actions.
type Kind struct {
	name         string
	resourceType string
	// A confirmed action needs "confirm": true. A download only fetches, and can be cancelled, as can an update.
	// An action that only reads is no operation.
	confirmed, download, updates, readsOnly bool

	// bytes is the memory that its answer can take, if that is more than a few lines.
	bytes int64

	// subject keeps the member that names this action's resource, so that no other can stand for it in the line.
	subject func(Subject) Subject
	// check refuses what the allowlist does not cover, and returns the keys of the resources to lock.
	check func(allow allowlist.List, r Request) (locks []string, err error)
	// perform returns what is known of the outcome, after an error too.
	perform func(ctx context.Context, j job) (outcome, error)
}

// Name is the action's name in audit lines.
func (k *Kind) Name() string { return k.name }

// Bytes is the memory that must be free for one such action.
func (k *Kind) Bytes() int64 { return k.bytes }

// Kinds lists every action.
var Kinds = []*Kind{Start, Stop, Restart, Logs, Pull, Update, Rollback, ModelPull, ModelDelete, MCPAdd, MCPRemove}

// Options are the parts of a request's body that every action takes.
type Options struct {
	Confirm bool `json:"confirm,omitempty"`
	DryRun  bool `json:"dry_run,omitempty"`
	Wait    bool `json:"wait,omitempty"`
	Async   bool `json:"async,omitempty"`
	Force   bool `json:"force,omitempty"`
	// Pull, if false, has an update use the local image.
	Pull *bool `json:"pull,omitempty"`
	operation.Links
}

// Subject names what an action is for. Each kind uses one member.
type Subject struct {
	Service  string   `json:"service,omitempty"`
	Services []string `json:"services,omitempty"`
	Model    string   `json:"model,omitempty"`
	Server   string   `json:"server,omitempty"`
}

// Request is one attempt at an action.
type Request struct {
	Kind   *Kind
	Caller auth.Caller
	Subject
	Options
	docker.LogRange
	// Malformed is why the request could not be read. It is an attempt all the same, and gets its line.
	Malformed error
}

// Answer is the body of an action's response.
type Answer struct {
	OK    bool   `json:"ok,omitempty"`
	Would string `json:"would,omitempty"`
	Subject
	Action  string   `json:"action,omitempty"`
	Status  string   `json:"status,omitempty"`
	Servers []string `json:"servers,omitzero"`
	Logs    *string  `json:"logs,omitempty"`
	// Detail is the line's: what the user should know beyond "done".
	Detail      string `json:"detail,omitempty"`
	OperationID string `json:"operation_id,omitempty"`
	// Feed has the logs that are to be followed.
	Feed *LogFeed `json:"-"`
	// Accepted says that the action has only begun.
	Accepted bool `json:"-"`
}

// Backend runs services: Compose or Swarm.
type Backend interface {
	Project() string
	Ping(ctx context.Context) error
	Watch(ctx context.Context) (*docker.Watch, error)
	Projects(ctx context.Context) ([]string, error)
	Services(ctx context.Context) ([]docker.Service, error)
	Change(ctx context.Context, change docker.Change) (docker.Outcome, error)
	Logs(ctx context.Context, service string, lines docker.LogRange) (docker.Logs, error)
	FollowLogs(ctx context.Context, service string, first docker.LogRange) (docker.LogFeed, error)
	Pull(ctx context.Context, pull docker.Pull) (docker.Outcome, error)
	Update(ctx context.Context, update docker.Update) (docker.Outcome, error)
	Resume(ctx context.Context, journal *docker.Journal, steps step.Recorder) (docker.Outcome, error)
	Freshness(ctx context.Context, service string, refresh bool) (docker.Freshness, error)
}

// Systems are what actions act on.
type Systems struct {
	Engine   *docker.Engine
	Backend  Backend
	Ollama   *ollama.Client
	MCP      mcp.File
	Journals docker.Journals
}

// job is a request that has passed its checks.
type job struct {
	Request
	systems Systems
	allow   allowlist.List
	// allowNow goes by the rules and the token's rights at the time of the call.
	allowNow    func() allowlist.List
	claim       *claim
	operationID string
	steps       step.Recorder
}

// outcome is what an action did: its answer, and the state around it for the line.
type outcome struct {
	Answer
	before, after string
	// dependants are the other services that it acted on.
	dependants []string
}
