package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"ops-controller/internal/base/lazy"
)

// What copying and env files add to a setting, and how it is taken off or named.

const openingQuotes = `"'“‘`

var (
	// quotedValue may be followed by a comment.
	quotedValue     = lazy.Regexp(`^(?:"([^"]*)"|'([^']*)'|[“”](.*)[“”]|[‘’](.*)[‘’])(?:\s+#.*)?$`)
	trailingComment = lazy.Regexp(`(?:^#\s|\s#).*`)
)

func trimmed(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

func unquoted(text string) string {
	if parts := quotedValue().FindStringSubmatch(text); parts != nil {
		return strings.Join(parts[1:], "")
	}
	return text
}

// asMeant reads a value as Compose reads an env file. 'docker run --env-file' and systemd pass quotes or comments on.
func asMeant(text string) string {
	if text = trimmed(text); !quotedValue().MatchString(text) {
		return trimmed(trailingComment().ReplaceAllString(text, ""))
	}
	return trimmed(unquoted(text))
}

// isInUse reports whether a value has been taken for a path just as it stands, so that reading it otherwise would leave files behind.
func isInUse(literal, meant string) bool {
	if filepath.Dir(literal) != filepath.Dir(meant) && filepath.Dir(literal) != "." {
		literal = filepath.Dir(literal)
	}
	return exists(literal)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

var (
	wordsForOff = []string{"off", "false", "no", "none"}
	wordsForOn  = []string{"on", "true", "yes"}
	unexpanded  = lazy.Regexp(`^.*(\$\{\w+\})[^/]*`)
)

// optionalPath is Text for a path that can be off. A file or folder that has such a name stays in use.
func (e Env) optionalPath(name string) string {
	if path := e.Text(name); !slices.Contains(wordsForOff, strings.ToLower(path)) || exists(path) {
		return path
	}
	return ""
}

// parsePath refuses what only a shell would make a path of, unless a folder really has that name.
func parsePath(text string) (string, error) {
	first, _, _ := strings.Cut(text, "/")
	variable := unexpanded().FindStringSubmatch(text)
	switch {
	case variable != nil && !exists(variable[0]):
		return "", fmt.Errorf("%s is not expanded here; write the whole path", variable[1])
	case exists(first) || first == "":
	case slices.Contains(wordsForOn, strings.ToLower(text)):
		return "", errors.New("give a path")
	case first == "~" || strings.HasPrefix(first, "$"):
		return "", fmt.Errorf("%s is not expanded here; write the whole path", first)
	case strings.IndexAny(first, openingQuotes) == 0:
		return "", errors.New("it begins with a quote that is not closed; write the path alone")
	}
	return text, nil
}

func parseFilePath(text string) (string, error) {
	if strings.HasSuffix(text, "/") && !exists(filepath.Clean(text)) {
		return "", fmt.Errorf("it names a folder; use %saudit.log", text)
	}
	return parsePath(text)
}

// pasting is what a web page or a chat adds to YAML, which the parser would only stumble over.
type pasting struct {
	form  func() *regexp.Regexp
	cause string
}

var pastings = []pasting{
	{lazy.Regexp("^\\s*(```|~~~)"), "it is a Markdown fence; remove it, and the one at the end"},
	{lazy.Regexp(`^[^#]*[\x{a0}\x{2002}-\x{200a}\x{202f}\x{3000}]`), "it has a no-break or wide space, as text copied from a web page does; type a plain space there"},
	{lazy.Regexp(`^[^#]*\p{Cf}`), "it has an invisible character, as text copied from a web page does; type the line anew"},
	{lazy.Regexp(`^[^#]*[“”‘’]`), `it has a typographic quote; type " there`},
	{lazy.Regexp(`^\s*[–—•] `), "it has a typographic dash or bullet; type - there"},
	{lazy.Regexp(`^ *\t\s*[^#\s]`), "it is indented with a tab; use spaces"},
}

// blamePasting puts the likely cause before the parser's own error. A line is not to blame if the error is the same without it.
func blamePasting(content string, err error) error {
	lines, triesLeft := strings.Split(content, "\n"), 20
	for number, line := range lines {
		i := slices.IndexFunc(pastings, func(p pasting) bool { return p.form().MatchString(line) })
		if i < 0 || triesLeft == 0 {
			continue
		}
		lines[number], triesLeft = "", triesLeft-1
		if _, without := parseFile([]byte(strings.Join(lines, "\n"))); without == nil || without.Error() != err.Error() {
			return fmt.Errorf("line %d: %s (%w)", number+1, pastings[i].cause, err)
		}
	}
	return err
}
