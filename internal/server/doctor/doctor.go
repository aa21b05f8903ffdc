// Package doctor checks a set-up without changing it. Start-up uses the same checks to explain itself.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"ops-controller/internal/action"
	"ops-controller/internal/auditlog/central"
	"ops-controller/internal/auth"
	"ops-controller/internal/config"
)

// Status is how a check came out.
type Status string

// The statuses. Only Fail makes a set-up wrong.
const (
	OK   Status = "ok"
	Warn Status = "warn"
	Fail Status = "fail"
)

// Finding is the outcome of one check.
type Finding struct {
	Check  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	// Cure has the commands to run, and the lines to set, in order.
	Cure []string `json:"cure,omitempty"`
}

// String is the finding as start-up tells it.
func (f Finding) String() string {
	if f.Cure == nil {
		return f.Detail
	}
	return strings.TrimSuffix(f.Detail, ".") + ": " + strings.Join(f.Cure, "; ")
}

// check makes the findings of one name.
type check string

func (c check) says(status Status, detail string, cure ...string) Finding {
	if cure = slices.DeleteFunc(cure, func(line string) bool { return line == "" }); len(cure) == 0 {
		cure = nil
	}
	return Finding{Check: string(c), Status: status, Detail: detail, Cure: cure}
}

// Setup is what a controller would run with.
type Setup struct {
	Env config.Env
	// Environ is the same, as os.Environ gives it.
	Environ  []string
	Settings config.Settings
	Rules    *config.Rules
	action.Systems
	// Central is nil without AUDIT_CENTRAL_URL.
	Central *central.DB
	// Running is what a controller that runs says of its rules, or nil.
	Running *config.Summary
}

// patience bounds the wait for an outside system.
const patience = 8 * time.Second

// Examine makes every check, side by side.
func (s Setup) Examine(ctx context.Context) []Finding {
	outside, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	checks := []func() []Finding{
		s.Variables, s.rules, s.tokens,
		func() []Finding { return []Finding{s.DataFolder()} }, s.space, s.key,
		func() []Finding { return s.history(ctx) },
		func() []Finding { return s.Docker(outside) },
		func() []Finding { return s.ollama(outside) },
		s.mcpList,
		func() []Finding { return s.central(outside) },
	}
	found := make([][]Finding, len(checks))
	var checking sync.WaitGroup
	for i, run := range checks {
		checking.Go(func() { found[i] = run() })
	}
	checking.Wait()
	return slices.Concat(found...)
}

// BadSetting is all that can be said of a set-up that a controller would not start with.
func BadSetting(err error) Finding { return check("settings").says(Fail, err.Error()) }

// WrongToken is for a shell whose token the controller that runs has refused.
func WrongToken() Finding {
	return check("tokens").says(Warn, "the controller that runs does not know this shell's token, and has recorded that; set OPS_CONTROLLER_TOKEN to the one that it has")
}

// Variables finds settings that work, but probably not as they were meant to.
func (s Setup) Variables() (found []Finding) {
	const c = check("settings")
	for _, doubt := range s.Env.Doubts(s.Environ) {
		found = append(found, c.says(Warn, doubt.Text, doubt.Cure))
	}
	if url := s.Settings.AlertURL; url != nil && strings.Contains(url.Hostname(), "ntfy") && !s.Settings.AlertsAsText {
		found = append(found, c.says(Warn, "ntfy would show an alert as raw JSON", "OPS_ALERT_FORMAT=text"))
	}
	return found
}

// Allowance says where the rules stand, or that there are none.
func (s Setup) Allowance() Finding {
	const c = check("rules")
	if len(s.Rules.Allow.Describe()) == 0 {
		return c.says(Warn, "nothing is allowed yet; list services in "+s.Settings.ConfigPath+", or in a variable", "ALLOWED_SERVICES=ollama,dashboard")
	}
	return c.says(OK, "set by "+s.Rules.Summary().Source())
}

func (s Setup) rules() []Finding {
	found := []Finding{s.Allowance()}
	if running := s.Running; running != nil && (!slices.Equal(running.Rules, s.Rules.Describe()) || s.Settings.Project != "" && running.Project != s.Settings.Project) {
		found = append(found, check("rules").says(Warn, fmt.Sprintf("the controller that runs has other settings than this shell, whose are checked here: "+
			"its project is %s, and its rules are set by %s. Run this where it runs, or with its variables", running.Project, running.Source())))
	}
	return found
}

func (s Setup) tokens() []Finding {
	var names []string
	for _, token := range s.Rules.Tokens {
		if token.Quota == 0 && (token.Role == auth.Operator || token.Role == auth.Reporter) {
			names = append(names, token.Name)
		}
	}
	if names == nil {
		return nil
	}
	return []Finding{check("tokens").says(Warn, fmt.Sprintf("with no quota, %s can push the history out of the log; add this to each entry in %s",
		strings.Join(names, ", "), s.Settings.ConfigPath), "quota: 1MiB")}
}
