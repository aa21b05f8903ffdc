package config

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"ops-controller/internal/base/nearmiss"
)

// dockerNames are read by Docker's own libraries, from the process's environment.
var dockerNames = []string{"DOCKER_HOST", "DOCKER_CERT_PATH", "DOCKER_TLS_VERIFY", "DOCKER_CONFIG", "DOCKER_API_VERSION"}

// TidyDockerVariables gives those libraries the values as they were meant.
func (e Env) TidyDockerVariables() {
	for _, name := range dockerNames {
		if meant := e.Text(name); meant != e(name) {
			_ = os.Setenv(name, meant) // the name is a valid one
		}
	}
}

// Doubt is a variable that works, but probably not as it was meant to.
type Doubt struct {
	Text string
	// Cure is the line that was probably meant, if it may be shown.
	Cure string
}

// Doubts goes through the environment, given as os.Environ does.
func (e Env) Doubts(environ []string) (doubts []Doubt) {
	known := []string{"OPS_CONTROLLER_URL", "OPS_EXECUTION_ID", "OLLAMA_HOST"}
	_, _ = Env(func(name string) string { // only to learn the names
		known = append(known, name)
		return ""
	}).Settings()
	for _, entry := range environ {
		name, _, _ := strings.Cut(entry, "=")
		literal := strings.TrimSpace(e(name))
		switch meant := nearmiss.Of(trimmed(name), known); {
		case literal == "":
		case name == "OPS_CONTROLLER_TOKEN" && trailingComment().MatchString(unquoted(literal)):
			doubts = append(doubts, Doubt{Text: name + " ends in what looks like a comment, which counts as part of the token; put the comment on a line of its own"})
		case name == "OPS_CONTROLLER_TOKEN":
		case slices.Contains(known, name) && e.Text(name) == literal && strings.IndexAny(literal, openingQuotes) == 0 && asMeant(literal) != literal:
			doubts = append(doubts, Doubt{
				Text: fmt.Sprintf("%s has quotes, and files are in a folder of that very name, so it is still used; move them to %s", name, asMeant(literal)),
				Cure: name + "=" + asMeant(literal),
			})
		case meant != "" && meant != name && len(name)+2 >= len(meant) && e.Text(meant) == "":
			doubts = append(doubts, Doubt{Text: fmt.Sprintf("%q is no setting, so it has no effect; did you mean %s?", name, meant)})
		}
	}
	return doubts
}
