package compat

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var (
	metricType = regexp.MustCompile(`(?m)^# TYPE (ops_controller_\w+) (\w+)$`)
	labelName  = regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)
)

// Metrics returns the name, type and labels of each of the controller's own metrics in a scrape.
// The labels are one fact, since a further label splits the series that an alert was written for.
func Metrics(scrape string) (facts []string) {
	for _, metric := range metricType.FindAllStringSubmatch(scrape, -1) {
		name, kind := metric[1], metric[2]
		var labels []string
		for _, series := range regexp.MustCompile(`(?m)^`+name+`(?:_bucket)?\{.*\}`).FindAllString(scrape, -1) {
			for _, label := range labelName.FindAllStringSubmatch(series, -1) {
				labels = append(labels, label[1])
			}
		}
		slices.Sort(labels)
		facts = append(facts, fmt.Sprintf("%s %s {%s}", name, kind, strings.Join(slices.Compact(labels), ",")))
	}
	return facts
}
