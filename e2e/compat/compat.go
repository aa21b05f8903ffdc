// Package compat finds what a build breaks of a release's interface. Each comparison returns one sentence for a break,
// and none for what was only added.
package compat

import (
	"fmt"
	"slices"
)

// Facts compares lists in which each line is one fact, such as those of Commands and Metrics.
func Facts(released, current []string) (breaks []string) {
	for _, fact := range released {
		if !slices.Contains(current, fact) {
			breaks = append(breaks, "no longer true: "+fact)
		}
	}
	return breaks
}

// Columns compares CSV headers. Readers go by position, so a new column may only come last.
func Columns(released, current []string) (breaks []string) {
	for i, name := range released {
		if i >= len(current) || current[i] != name {
			breaks = append(breaks, fmt.Sprintf("column %d is no longer %s", i+1, name))
		}
	}
	return breaks
}
