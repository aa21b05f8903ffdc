package redact

import (
	"slices"
	"strings"
)

// withoutNamed removes each value that follows a secret's name: in env files, headers, JSON, YAML, XML, printed maps, flags and URLs.
func withoutNamed(text string) string {
	var found []span
	for at := 0; at < len(text); {
		if !isInName(text[at]) {
			at++
			continue
		}
		n := named{text: text, start: at}
		at = skipName(text, at)
		n.name = text[n.start:at]
		if value, isSecret := n.findValue(at); isSecret {
			found, at = append(found, value), value.end
		}
	}
	return blank(text, found)
}

const mostBlanks = 64

// named is a word in a text, which may be a secret's name.
type named struct {
	text, name string
	start      int
}

// before returns the character before the name, or a line end at the start of the text.
func (n named) before() byte {
	if n.start == 0 {
		return '\n'
	}
	return n.text[n.start-1]
}

// findValue reads on from the name's end.
func (n named) findValue(at int) (value span, isSecret bool) {
	at = skipColour(n.text, at)
	closed := skip(n.text, at, `\"']`, 4)
	sign := skip(n.text, closed, " \t", mostBlanks)
	rest, isFlag := n.text[sign:], strings.HasPrefix(n.name, "--")
	if rest == "" || !strings.ContainsRune("=:>", rune(rest[0])) && !isFlag {
		return span{}, false
	}
	inQuery := n.before() == '?' || n.before() == '&'
	kind := secrecyOf(n.name)
	if inQuery && (slices.Contains([]string{"sig", "key", "auth"}, strings.ToLower(n.name))) || rest[0] == '=' && strings.EqualFold(lastWord(n.name), "signature") {
		kind = secret
	}
	if kind == harmless {
		return span{}, false
	}
	switch {
	case strings.HasPrefix(rest, "=>"), strings.HasPrefix(rest, ":="):
		value = n.valueAt(skip(n.text, sign+2, " \t", mostBlanks), " \t\r\n,;)}")
	case rest[0] == '=' && inQuery:
		value = n.valueAt(sign+1, " \t\r\n&\"'")
	case rest[0] == '=':
		value = n.assigned(sign, at)
	case rest[0] == '>' && n.before() == '<' && sign == at:
		value = span{sign + 1, endAtAny(n.text, sign+1, "<\n")}
		if !strings.HasPrefix(n.text[value.end:], "</") {
			return span{}, false // a placeholder, as in Bearer <token>
		}
	case rest[0] == ':':
		value = n.afterColon(sign+1, closed > at, kind)
	case isFlag && sign > at && rest[0] != '-' && !strings.HasPrefix(n.name, "--no-"):
		if value = n.valueAt(skip(n.text, sign, ", ", 2), " \t\r\n]"); slices.Contains(wordsAfterAFlag, n.text[value.start:value.end]) {
			return span{}, false
		}
	}
	if value.start < value.end && strings.HasPrefix(n.text[value.start:], Mark) {
		return span{}, false
	}
	text := n.text[value.start:value.end]
	if bare := strings.TrimRight(text, ",;)"); bare != "" && isHarmless(n.name, bare) {
		return span{}, false
	}
	return value, text != "" && (kind == secret && !isHarmless(n.name, text) || IsSecret(n.name, text))
}

// wordsAfterAFlag show a sentence about it, as in "--token is required".
var wordsAfterAFlag = []string{"is", "was", "must", "flag", "option", "or", "and", "to", "requires", "needs", "cannot"}

// skipColour passes over a terminal's colour code.
func skipColour(text string, at int) int {
	if strings.HasPrefix(text[at:], "\x1b[") {
		if end := skip(text, at+2, "0123456789;", 20); strings.HasPrefix(text[end:], "m") {
			return end + 1
		}
	}
	return at
}

// afterScheme reads credentials that begin with a scheme, such as Basic.
func (n named) afterScheme(start int) (value span, hasScheme bool) {
	for _, scheme := range authSchemes {
		if end := start + len(scheme); end < len(n.text) && strings.EqualFold(n.text[start:end], scheme) {
			if n.text[end] == '<' {
				return span{}, true
			}
			value = n.valueAt(end, "\r\n\"', ")
			if value.end > end && n.text[value.end-1] == '=' && n.opensQuote(value.end) && strings.Trim(n.text[end:value.end-1], "abcdefghijklmnopqrstuvwxyz") == "" {
				value = n.valueAt(value.end, "") // as in Token token="x"
			}
			return value, true
		}
	}
	return span{}, false
}

// assigned reads the value of name=value. Alone on a line of an env file, it may have spaces.
func (n named) assigned(sign, nameEnd int) span {
	start := sign + 1
	if strings.HasPrefix(n.text[start:], "=") {
		return span{}
	}
	if sign > nameEnd {
		start = skip(n.text, start, " \t", mostBlanks)
	}
	if value, hasScheme := n.afterScheme(start); hasScheme && strings.EqualFold(lastWord(n.name), "authorization") {
		return value
	}
	if quote := n.before(); (quote == '"' || quote == '\'') && sign == nameEnd && !n.opensQuote(start) {
		return span{start, endAtAny(n.text, start, string(quote)+"\n")} // as in ["DB_PASS=a b"]
	}
	value := n.valueAt(start, " \t\r\n")
	if value.start == start+1 && value.end < len(n.text) && n.text[value.end] == n.text[start] && !isHarmless(n.name, n.text[value.start:value.end]) {
		return span{start, value.end + 1}
	}
	if n.before() == '\n' && n.name == strings.ToUpper(n.name) && value.start == start && value.end > start {
		// Only in a text of several lines, as one line may be a command with its variables in front.
		if end := endAtAny(n.text, start, "\r\n"); (end < len(n.text) || n.start > 0) && !strings.ContainsAny(n.text[value.end:end], "=#") {
			value.end = end
		}
	}
	return value
}

var authSchemes = []string{"bearer ", "basic ", "token ", "digest ", "apikey ", "api-key ", "bot ", "negotiate ", "ntlm "}

// afterColon reads the value of name: value, unless that is a sentence, as in "cannot fetch a token: no answer".
func (n named) afterColon(at int, isQuoted bool, kind secrecy) span {
	start := skip(n.text, at, " \t", mostBlanks)
	if strings.HasPrefix(n.text[at:], "//") || strings.HasPrefix(n.text[at:], ":") || n.before() == '/' {
		return span{} // a scheme, a scope, or the end of a path or an image's name
	}
	if isQuoted {
		start = skip(n.text, at, " \t\r\n", mostBlanks)
	}
	if value, hasScheme := n.afterScheme(start); hasScheme {
		return value
	}
	if strings.EqualFold(lastWord(n.name), "cookie") && strings.HasPrefix(n.text[skipName(n.text, start):], "=") {
		return n.valueAt(start, "\r\n\"'") // all of its cookies
	}
	const lookBack = 40
	lead := strings.TrimRight(n.text[max(n.start-lookBack, 0):n.start], " \t-")
	beginsLine := lead == "" && n.start <= lookBack || strings.HasSuffix(lead, "\n")
	switch {
	case isQuoted, strings.HasSuffix(lead, "{"), strings.HasSuffix(lead, "["), n.opensQuote(start) && kind == secret:
		return n.valueAt(start, " \t\r\n,}])")
	case n.before() == '"' || n.before() == '\'':
		return n.valueAt(start, "\r\n"+string(n.before())) // a header as an argument
	case beginsLine && start > at && n.isBlock(start):
		return n.block(start)
	case beginsLine && start > at && kind == secret:
		return n.valueAt(start, "\r\n")
	}
	// Elsewhere, it takes a value that is one word, or that no sentence would have.
	word := n.valueAt(start, " \t\r\n,;}])")
	isLast := word.end == len(n.text) || n.text[word.end] != ' ' || word.start > start
	isOdd := strings.ContainsAny(n.text[word.start:word.end], "0123456789") && strings.Trim(n.text[word.start:word.end], "0123456789:.") != ""
	switch {
	case start == at && beginsLine && strings.ContainsRune(n.name, '-') && !isUpper(n.name[0]) && !strings.HasPrefix(n.name, "x-"):
		return span{} // a model or an image with its tag
	case start == at && !beginsLine, isOdd, isLast && (kind == secret || beginsLine), kind == secret && n.name != lastWord(n.name):
		return word
	}
	return span{}
}

func (n named) isBlock(start int) bool {
	line := strings.TrimSpace(n.text[start:endAtAny(n.text, start, "\n")])
	return line != "" && len(line) <= 2 && (line[0] == '|' || line[0] == '>')
}

// block reads YAML's lines that are indented further than the name.
func (n named) block(start int) span {
	depth := n.start - strings.LastIndexByte(n.text[:n.start], '\n') - 1
	end := endAtAny(n.text, start, "\n")
	for end < len(n.text) && skip(n.text, end+1, " ", depth+1) > end+1+depth {
		end = endAtAny(n.text, end+1, "\n")
	}
	return span{start, end}
}

func (n named) opensQuote(at int) bool {
	at = skip(n.text, at, `\`, 7)
	return at < len(n.text) && (n.text[at] == '"' || n.text[at] == '\'')
}

// valueAt reads a value in quotes, which may themselves be escaped, or a list or map, or else up to one of the stops.
func (n named) valueAt(start int, stops string) span {
	switch {
	case start == len(n.text):
		return span{}
	case n.opensQuote(start):
		opened := skip(n.text, start, `\`, 7) + 1
		return span{opened, closingQuote(n.text, opened, n.text[start:opened])}
	case n.text[start] == '[' || n.text[start] == '{':
		if end := closingBracket(n.text, start); end-start > 2 {
			return span{start, end}
		}
		return span{}
	}
	return span{start, endAtAny(n.text, start, stops)}
}

// closingQuote finds the quote that has as many backslashes as the opening one. Without it, the value runs to the line's end.
func closingQuote(text string, start int, opening string) int {
	escapes, level := 0, len(opening)-1
	for at := start; at < len(text); at++ {
		switch {
		case text[at] == '\n':
			return at
		case text[at] == opening[level] && escapes%(2*level+2) == level:
			return at - level
		case text[at] == '\\':
			escapes++
		default:
			escapes = 0
		}
	}
	return len(text)
}

func closingBracket(text string, start int) int {
	for at, depth := start, 0; at < len(text); at++ {
		switch text[at] {
		case '[', '{':
			depth++
		case ']', '}':
			if depth--; depth == 0 {
				return at + 1
			}
		}
	}
	return len(text)
}

func skipName(text string, at int) int {
	for at < len(text) && isInName(text[at]) {
		at++
	}
	return at
}

// skip passes over up to most of the given characters.
func skip(text string, at int, characters string, most int) int {
	for end := min(at+most, len(text)); at < end && strings.IndexByte(characters, text[at]) >= 0; {
		at++
	}
	return at
}
