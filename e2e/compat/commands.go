package compat

import (
	"regexp"
	"slices"
	"strings"
)

// Program runs the command line, and returns its output and whether it succeeded.
type Program func(args ...string) (output string, ok bool)

var (
	commandSection = regexp.MustCompile(`(?m)^.*Commands:\n((?:  .*\n)+)`)
	commandLine    = regexp.MustCompile(`(?m)^  (\S+)`)
	flagSection    = regexp.MustCompile(`(?m)^.*Flags:\n((?:  .*\n)+)`)
	flagLine       = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)?`)
)

// typeSamples tell a flag's type by the first value that it takes. The help cannot, as it names values by their meaning.
var typeSamples = []struct{ value, kind string }{
	{`a"b`, "string"}, {"word", "comma-list"}, {"1.5", "float"}, {"-1", "int"}, {"1", "uint"}, {"1s", "duration"},
}

// Commands returns a fact for each command, and for each flag's type and shorthand. It only ever asks for help and completions.
func Commands(run Program) []string { return command{run: run}.facts() }

type command struct {
	run  Program
	path []string
}

func (c command) with(args ...string) []string { return slices.Concat(c.path, args) }

func (c command) fact(words ...string) string {
	return strings.Join(slices.Concat([]string{"ops-controller"}, c.path, words), " ")
}

func (c command) facts() []string {
	help, _ := c.run(c.with("--help")...)
	facts := append([]string{c.fact()}, c.flagFacts(help)...)
	for _, line := range linesIn(help, commandSection, commandLine) {
		facts = append(facts, command{run: c.run, path: c.with(line[1])}.facts()...)
	}
	return facts
}

func (c command) flagFacts(help string) (facts []string) {
	var textFlags []string
	for _, line := range linesIn(help, flagSection, flagLine) {
		shorthand, flag, kind := line[1], line[2], "bool"
		if takesValue := line[3] != ""; takesValue {
			kind = c.typeOf(flag)
		}
		facts = append(facts, c.fact(flag, "is", kind))
		if shorthand != "" {
			facts = append(facts, c.fact(flag, "has", shorthand))
		}
		if kind == "string" || kind == "comma-list" {
			textFlags = append(textFlags, flag)
		}
	}
	for _, flag := range c.repeatable(textFlags) {
		facts = append(facts, c.fact(flag, "repeats"))
	}
	return facts
}

func (c command) typeOf(flag string) string {
	for _, sample := range typeSamples {
		if _, ok := c.run(c.with("--help", flag+"="+sample.value)...); ok {
			return sample.kind
		}
	}
	return "other"
}

// repeatable returns the flags that completion still offers once they are given, which are those of a list type.
func (c command) repeatable(flags []string) (found []string) {
	args := append([]string{"__completeNoDesc"}, c.path...)
	for _, flag := range flags {
		args = append(args, flag+"=word")
	}
	offered, _ := c.run(append(args, "--")...)
	for _, flag := range flags {
		if slices.Contains(strings.Fields(offered), flag) {
			found = append(found, flag)
		}
	}
	return found
}

func linesIn(help string, section, line *regexp.Regexp) (lines [][]string) {
	for _, found := range section.FindAllStringSubmatch(help, -1) {
		lines = append(lines, line.FindAllStringSubmatch(found[1], -1)...)
	}
	return lines
}
