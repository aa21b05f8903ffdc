package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/docker/go-units"

	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/base/timearg"
)

var (
	serviceName      = lazy.Regexp(`^[a-zA-Z0-9._-]+$`)
	hostName         = lazy.Regexp(`^[\w.:-]+$`)
	notInProjectName = lazy.Regexp(`[^a-z0-9_-]`)
	// sizeForm leaves out 1.234, which may be a thousand, and the exponents that go-units would read.
	sizeForm = lazy.Regexp(`(?i)^(\d+ ?b?|\d+(\.\d+)? ?[kmgt](i?b)?)$`)
)

func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

func oneOf(choices ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		if text = strings.ToLower(text); !slices.Contains(choices, text) {
			return "", errors.New("use " + strings.Join(choices, " or "))
		}
		return text, nil
	}
}

func parseSwitch(text string) (bool, error) {
	word := strings.ToLower(text)
	if isOn := word == "1" || slices.Contains(wordsForOn, word); isOn || word == "0" || slices.Contains(wordsForOff, word) {
		return isOn, nil
	}
	return false, errors.New("use on or off")
}

func parseAddr(text string) (string, error) {
	_, port, err := net.SplitHostPort(text)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return "", errors.New("use host:port or :port, such as 127.0.0.1:9000")
	}
	return text, nil
}

func parseToken(text string) (string, error) {
	if strings.ContainsFunc(text, safetext.IsControl) {
		return "", errors.New("use one line of printable characters")
	}
	return text, nil
}

func parseRate(text string) (float64, error) {
	rate, err := strconv.ParseFloat(text, 64)
	if err != nil || rate < 0 || math.IsNaN(rate) || rate > 1e9 {
		return 0, errors.New("use a number of requests a second, or 0 for no limit")
	}
	return rate, nil
}

func parseNetworks(text string) (networks []netip.Prefix, err error) {
	for _, item := range splitList(text) {
		network, err := netip.ParsePrefix(item)
		if addr, addrErr := netip.ParseAddr(item); addrErr == nil {
			network, err = addr.Prefix(addr.BitLen())
		}
		if err != nil {
			return nil, errors.New("use comma-separated CIDRs, such as 172.18.0.0/16")
		}
		networks = append(networks, network)
	}
	return networks, nil
}

func parseServices(text string) ([]string, error) {
	services := splitList(text)
	if len(services) == 0 || slices.ContainsFunc(services, func(name string) bool { return !serviceName().MatchString(name) }) {
		return nil, errors.New("use comma-separated Compose service names, such as ollama,open-webui")
	}
	return services, nil
}

func parseProject(text string) (string, error) {
	project := strings.TrimLeft(notInProjectName().ReplaceAllString(strings.ToLower(text), ""), "_-")
	if project == "" {
		return "", errors.New("use a Compose project name: letters, digits, - and _")
	}
	return project, nil
}

func parseSize(text string) (int64, error) {
	size, err := units.RAMInBytes(text)
	if err != nil || !sizeForm().MatchString(text) || size <= 0 || size > 1<<60 {
		return 0, errors.New("use a positive size, such as 10485760, 512k or 5MB")
	}
	return size, nil
}

func parseMode(text string) (fs.FileMode, error) {
	mode, err := strconv.ParseUint(strings.TrimPrefix(text, "0o"), 8, 9)
	if err != nil || mode&0o600 != 0o600 {
		return 0, errors.New("use an octal mode that lets the owner read and write, such as 0640")
	}
	return fs.FileMode(mode), nil
}

func parseAge(text string) (time.Duration, error) {
	age, err := timearg.Age(text)
	if err == nil && age == 0 {
		err = errors.New("use a time above zero, such as 30s or 30d")
	}
	return age, err
}

func parseAgeOrForever(text string) (time.Duration, error) {
	if text == "0" || strings.EqualFold(text, "forever") {
		return 0, nil
	}
	return parseAge(text)
}

func parseIntervalOrOff(text string) (time.Duration, error) {
	if text == "0" || strings.EqualFold(text, "off") {
		return 0, nil
	}
	interval, err := parseAge(text)
	if err != nil {
		err = errors.New("use a time such as 6h or 7d, or off")
	}
	return interval, err
}

func parseHostName(text string) (string, error) {
	if len(text) > 253 || !hostName().MatchString(text) {
		return "", errors.New("use up to 253 letters, digits and . _ : -")
	}
	return text, nil
}

func parseWebURL(text string) (*url.URL, error) {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Host == "" {
		return nil, errors.New("use an http:// or https:// URL")
	}
	return parsed, nil
}

func parsePostgresURL(text string) (string, error) {
	if !strings.HasPrefix(text, "postgres://") && !strings.HasPrefix(text, "postgresql://") {
		return "", errors.New("use postgres://user:password@host/database")
	}
	return text, nil
}

// parseOllamaHost follows Ollama's rules for OLLAMA_HOST, which cover a full URL too.
func parseOllamaHost(text string) (*url.URL, error) {
	text = strings.Trim(text, `"'`)
	port := ""
	if addr, err := netip.ParseAddr(text); err == nil && addr.Is6() {
		text = "[" + text + "]"
	}
	if !strings.Contains(text, "://") {
		text, port = "http://"+text, "11434"
	}
	parsed, err := parseWebURL(text)
	if err != nil {
		return nil, fmt.Errorf("%w, or host[:port]", err)
	}
	host := parsed.Hostname()
	// Ollama listens on these, but they cannot be dialled everywhere.
	host = cmp.Or(map[string]string{"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}[host], host)
	port = cmp.Or(parsed.Port(), port, map[string]string{"http": "80", "https": "443"}[parsed.Scheme])
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, errors.New("use a port up to 65535")
	}
	parsed.Host = net.JoinHostPort(host, port)
	return parsed, nil
}
