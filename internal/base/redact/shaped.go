package redact

import (
	"regexp"
	"slices"
	"strings"

	"ops-controller/internal/base/lazy"
)

// shape is a secret that is known by its own form. The secret is what follows its pattern's first group, up to the second if there is one.
type shape struct {
	// The pattern is tried only on a text with one of the hints, and compiled only then.
	hints   []string
	pattern func() *regexp.Regexp
	// least is the length below which a match is taken for a word. Counted repeats would take megabytes to compile.
	least int
}

func shaped(pattern string, least int, hints ...string) shape {
	return shape{hints: hints, least: least, pattern: lazy.Regexp(pattern)}
}

// shortestShape spares the usual short value all the searches below.
const shortestShape = 14

// wordStart also follows an escaped line end, or a colour code.
const wordStart = `(?:\b|\\[nrt]|\[[\d;]*m)`

var shapes = []shape{
	shaped(`(?s)()-----BEGIN [A-Z ]*PRIVATE KEY(?: BLOCK)?-----.*?(?:-----END [A-Z ]*-----|$)`, 0, "-----BEGIN"),
	shaped(`()PRIVATE\+KEY\+[\w.+/=-]+`, 40, "PRIVATE+KEY+"),
	shaped(`()`+TokenPrefix+`[A-Za-z0-9]+`, len(TokenPrefix)+20, TokenPrefix),
	shaped(`(?i)(`+wordStart+`bearer )[\w.~+/=-]*[\d_.~+/=-][\w.~+/=-]*[\w=]`, 8, "earer ", "EARER "),
	shaped(`(?i)(`+wordStart+`bearer )[a-z]+\b`, 16, "earer ", "EARER "),
	shaped(`(hooks\.slack\.com/(?:services|workflows|triggers)/|discord(?:app)?\.com/api/(?:v\d+/)?webhooks/|api\.telegram\.org/bot|webhook\.office\.com/webhookb2/)[\w/:@-]+`,
		0, "hooks.slack.com/", "/webhooks/", "telegram.org/bot", "/webhookb2/"),
	shaped(`(`+wordStart+`)(?:gh[pousr]_|github_pat_|glpat-|hf_|xox[abprs]-|sk-|dckr_pat_)[\w-]*[A-Z][\w-]*`, 24, "ghp_", "gho_", "ghu_", "ghs_", "ghr_", "_pat_", "glpat-", "hf_", "xox", "sk-"),
	shaped(`(`+wordStart+`)sk-[0-9a-f]+\b`, 35, "sk-"),
	shaped(`(`+wordStart+`)eyJ[\w-]+\.eyJ[\w-]+\.[\w-]*`, 30, ".eyJ"),
	shaped(`(\bcurl(?:[^\n;|&]|\\\r?\n|&\w)*?\s(?:-[a-zA-Z]*u ?|--user[ =])['"]?[^\s:'"]+:)[^\s'"]+`, 0, "curl "),
	shaped(`(\w:)[^\s:@]+(@(?:tcp|unix)\()`, 0, "@tcp(", "@unix("),
	shaped(`(?i)(<(?:\w+:)?password(?: [^<>]*)?>(?:<!\[CDATA\[)?)[^<\n]+?((?:\]\]>)?</)`, 0, "<password", "<Password", ":Password", ":password"),
	shaped(`(?i)(\bname: *["']?\w*(?:password|passwd|_pass|secret|_token|api_key|secret_key)["']?\s+value: *)[^\r\n]+`, 0, "value:"),
}

func withoutShaped(text string, has signs) string {
	if has&atSign != 0 {
		text = withoutURLCredentials(text)
	}
	if len(text) < shortestShape {
		return text
	}
	for _, s := range shapes {
		if !slices.ContainsFunc(s.hints, func(hint string) bool { return strings.Contains(text, hint) }) {
			continue
		}
		var found []span
		for _, match := range s.pattern().FindAllStringSubmatchIndex(text, -1) {
			secret := span{match[3], match[1]}
			if len(match) > 4 {
				secret.end = match[4]
			}
			if secret.end-secret.start >= s.least && !isHarmless("", text[secret.start:secret.end]) {
				found = append(found, secret)
			}
		}
		text = blank(text, found)
	}
	return text
}

// withoutURLCredentials removes what stands between :// and @. A password may have a slash that nobody encoded,
// which is told from a path by the colon before it, unless a port follows that.
func withoutURLCredentials(text string) string {
	var found []span
	for end := 0; ; {
		scheme := strings.Index(text[end:], "://")
		if scheme < 0 {
			return blank(text, found)
		}
		start := end + scheme + len("://")
		end = endAtAny(text, start, " \t\r\n\"")
		if next := strings.Index(text[start:end], "://"); next >= 0 {
			end = start + next
		}
		rest := text[start:end]
		rest, _, _ = strings.Cut(rest, "@sha256:")
		if before := rest[:endAtAny(rest, 0, "?#,")]; !strings.Contains(before, ":") {
			rest = before // it is a host, and no part of a password
		}
		authority, _, _ := strings.Cut(rest, "/")
		at := strings.LastIndexByte(authority, '@')
		if _, password, has := strings.Cut(authority, ":"); has && !isPort(password) && !strings.HasPrefix(authority, "[") {
			if later := strings.IndexByte(rest[len(authority):], '@'); later >= 0 && !looksLikeHost(authority, at) {
				at = len(authority) + later
			}
		}
		if at >= 0 {
			found = append(found, span{start, start + at})
		}
	}
}

func isPort(text string) bool {
	text, _, _ = strings.Cut(text, "?")
	return text != "" && len(text) <= len("65535") && strings.Trim(text, "0123456789") == ""
}

// looksLikeHost reports whether what follows the @ of an authority is a host, and not more of a password.
func looksLikeHost(authority string, at int) bool {
	return at >= 0 && strings.ContainsAny(authority[at:], ".:")
}
