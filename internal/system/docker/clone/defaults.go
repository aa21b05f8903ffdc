package clone

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// ChangedDefaults names what a container has at its image's default, where the next image has another.
// Whoever set it to that very value cannot be told from someone who did not.
func ChangedDefaults(source Source, nextImageConfig json.RawMessage) (names []string) {
	var old inspected
	var before, after object
	if json.Unmarshal(source.Container, &old) != nil || json.Unmarshal(source.ImageConfig, &before) != nil || json.Unmarshal(nextImageConfig, &after) != nil {
		return nil
	}
	for _, variable := range get[[]string](old.Config, "Env") {
		if name, _, _ := strings.Cut(variable, "="); slices.Contains(get[[]string](before, "Env"), variable) && !slices.Contains(get[[]string](after, "Env"), variable) {
			names = append(names, name)
		}
	}
	for _, setting := range [][2]string{
		{"User", "the user"}, {"Entrypoint", "the entry point"}, {"Cmd", "the command"}, {"WorkingDir", "the working folder"}, {"StopSignal", "the stop signal"},
	} {
		if own := get[any](old.Config, setting[0]); own != nil && own != "" && reflect.DeepEqual(own, get[any](before, setting[0])) && !reflect.DeepEqual(own, get[any](after, setting[0])) {
			names = append(names, setting[1])
		}
	}
	return names
}
