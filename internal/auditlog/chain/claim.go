package chain

import (
	"slices"
	"time"
)

// Claim is what signed heads say of a history, and so what a check holds its lines to.
type Claim struct {
	// Source names where the head was kept.
	Source string
	// Stretches are in order, and the last ends at the newest line that was signed. With none, any start and end will do.
	Stretches []Stretch
	Stopped   bool
	// Unwritten, unless 0, is the first place that the running writer knows it has not filled.
	Unwritten Place
	// Unchecked has the stretches of an archive that is switched off.
	Unchecked []Stretch

	// WithArchive says that the archive is checked too, which has let go of all up to Expired.
	WithArchive bool
	Expired     Place

	Began time.Time
	Old   []OldFile
	// KnowsOld says that Old has all the old lines. If not, only the last is covered, by the line after it.
	KnowsOld bool

	Events   []Event
	Accepted []Acceptance
	// Anchors are the newest lines of other heads, which the chain must pass through.
	Anchors []Anchor
}

// Anchor is a signed link.
type Anchor struct {
	Link
	// Source names where its head was kept.
	Source string
}

// Claim returns what the head requires of the data folder, and of the archive if that is on or was named.
func (h Head) Claim(source string, archiveNamed bool) Claim {
	claim := Claim{
		Source: source, Stopped: h.Stopped, Began: h.Began, Old: h.Old, KnowsOld: !h.Brief, Events: h.Events, Accepted: h.Accepted,
	}
	if claim.WithArchive, claim.Expired = archiveNamed || h.Archiving, h.Expired; claim.WithArchive {
		h = h.WithArchive(true)
	}
	for _, s := range h.Stretches {
		if !claim.WithArchive && !s.isOptional() {
			claim.Unchecked, s = append(claim.Unchecked, s), optional(s.Last)
		}
		if s.Last.Place+1 < h.Start {
			claim.Stretches = append(claim.Stretches, s)
		}
	}
	claim.Stretches = append(claim.Stretches, Stretch{First: h.Start, Last: h.Newest.Mark()})
	return claim
}

func (c Claim) requires(place Place) bool {
	return slices.ContainsFunc(c.Stretches, func(s Stretch) bool { return s.holds(place) })
}

// newest is the end of the last stretch, if there is one.
func (c Claim) newest() Mark {
	if len(c.Stretches) == 0 {
		return Mark{}
	}
	return c.Stretches[len(c.Stretches)-1].Last
}
