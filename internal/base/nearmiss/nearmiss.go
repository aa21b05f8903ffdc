// Package nearmiss finds the name that a mistyped one was meant to be.
package nearmiss

import (
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Of returns the closest of the names, or "" if none is close. One that typed begins or is a part of counts as close.
func Of(typed string, names []string) (meant string) {
	const longest = 200 // a caller's text can be a megabyte
	if typed = strings.ToLower(typed); len(typed) > longest {
		return ""
	}
	// A swap of two letters is two edits.
	allowed := min(len(typed)/2, 2)
	best := allowed + 2
	for _, name := range slices.Sorted(slices.Values(names)) {
		distance := levenshtein.ComputeDistance(typed, strings.ToLower(name))
		if distance > allowed {
			if distance = allowed + 1; len(typed) < 4 || !strings.Contains(strings.ToLower(name), typed) {
				continue
			}
		}
		if distance < best {
			meant, best = name, distance
		}
	}
	return meant
}

// Ask is Of as a question that ends in a space, or "".
func Ask(typed string, names []string) string {
	if meant := Of(typed, names); meant != "" && meant != typed {
		return "Did you mean " + meant + "? "
	}
	return ""
}
