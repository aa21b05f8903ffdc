// Package timearg reads the times and ages that people type.
package timearg

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"ops-controller/internal/base/lazy"
)

const day = 24 * time.Hour

var (
	agePattern  = lazy.Regexp(`^(?:(\d+(?:\.\d+)?)([dw]))?((?:\d+(?:\.\d+)?(?:ms|h|m|s))*)$`)
	localDate   = lazy.Regexp(`^\d{1,2}[/.-]\d{1,2}[/.-]\d{2,4}\b`)
	spacedZone  = lazy.Regexp(`(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$`)
	timeLayouts = []string{
		time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04",
	}
)

// Age reads a length of time such as 90m, 7d, 2w or 1d12h.
func Age(text string) (time.Duration, error) {
	parts := agePattern().FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil || parts[0] == "" {
		return 0, errors.New("use a number and a unit, such as 90m, 12h, 7d or 2w")
	}
	days, _ := strconv.ParseFloat("0"+parts[1], 64)
	if parts[2] == "w" {
		days *= 7
	}
	rest, err := time.ParseDuration("0s" + parts[3])
	if err != nil || days*float64(day)+float64(rest) >= math.MaxInt64/2 {
		return 0, errors.New("use an age under 100 years")
	}
	return time.Duration(days*float64(day)) + rest, nil
}

// Since reads the inclusive start of a range.
func Since(text string, now time.Time) (time.Time, error) { return bound(text, now, 0) }

// Until reads the exclusive end of a range. A date stands for its end, so that the day is included.
func Until(text string, now time.Time) (time.Time, error) { return bound(text, now, day) }

func bound(text string, now time.Time, intoDay time.Duration) (time.Time, error) {
	text = strings.TrimSpace(text)
	if age, err := Age(text); err == nil {
		return now.Add(-age).UTC(), nil
	}
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		return withinRange(date.Add(intoDay))
	}
	// An unescaped + in a URL arrives as a space.
	normal := strings.ToUpper(spacedZone().ReplaceAllString(text, "$1+$2"))
	normal = strings.Replace(strings.TrimSuffix(normal, " UTC"), " ", "T", 1)
	for _, layout := range timeLayouts {
		if at, err := time.Parse(layout, strings.ReplaceAll(normal, " ", "")); err == nil {
			return withinRange(at.UTC())
		}
	}
	if localDate().MatchString(text) {
		return time.Time{}, errors.New("the date is ambiguous; put the year first, as in 2026-02-15")
	}
	return time.Time{}, errors.New("use 2026-02-15T10:30:00Z, '2026-02-15 10:30' (UTC), a date, or an age such as 90m or 7d")
}

// latest still has four digits for its year, and so sorts as text, when it is rounded up.
var latest = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)

// withinRange keeps out the zero time, which means no bound. The end of 9999 is a usual way to say "no end".
func withinRange(at time.Time) (time.Time, error) {
	if at.Year() < 1000 {
		return time.Time{}, fmt.Errorf("the year %d is out of range", at.Year())
	}
	if at.After(latest) {
		return latest, nil
	}
	return at, nil
}
