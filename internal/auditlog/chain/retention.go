package chain

import (
	"cmp"
	"slices"
)

// These are the only ways in which a head comes to require less.

// Turn notes that audit.log, which ends at end, becomes audit.log.1. The new one begins with the given bytes.
func (h Head) Turn(end Mark, bytes int64) Head {
	h.Rotated, h.Current, h.Bytes = h.Current.Place, end, bytes
	return h
}

// Release lets go of the data folder's lines up to a place, but never of audit.log.1.
func (h Head) Release(through Place) Head {
	h.Start = max(h.Start, min(through, h.Rotated)+1)
	return h.pruned()
}

// Expire lets go of the archive's lines up to a place.
func (h Head) Expire(through Place) Head {
	through = min(through, h.Rotated)
	h.Expired = max(h.Expired, through)
	var left []Stretch
	for _, s := range h.Stretches {
		if s.Last.Place > through {
			left = append(left, Stretch{First: max(s.First, through+1), Last: s.Last})
		}
	}
	h.Stretches = left
	return h.Release(through)
}

// WithArchive switches the archive on or off. What it had when it was switched off stays required of it.
func (h Head) WithArchive(on bool) Head {
	switch last := len(h.Stretches) - 1; {
	case on && last >= 0 && h.Stretches[last].Last.Place+1 >= h.Start:
		h.Start, h.Stretches = min(h.Start, h.Stretches[last].First), h.Stretches[:last]
	case !on && h.Archiving && h.Start <= h.Current.Place:
		h.Stretches = append(slices.Clip(h.Stretches), Stretch{First: h.Start, Last: h.Current})
		h.Start = max(h.Start, h.Rotated+1)
	}
	h.Archiving = on
	return h
}

// Wants reports whether the data folder must keep what stands at a place: for its own sake, or for an archive that is off.
func (h Head) Wants(place Place) bool {
	return place >= h.Start || place > h.Archived && slices.ContainsFunc(h.Stretches, func(s Stretch) bool { return s.holds(place) })
}

// Requires reports whether what stands at a place must be somewhere, in the data folder or the archive.
func (h Head) Requires(place Place) bool {
	return place >= h.Start || slices.ContainsFunc(h.Stretches, func(s Stretch) bool { return s.holds(place) })
}

// Lowest is the first place that is required.
func (h Head) Lowest() Place {
	for _, s := range h.Stretches {
		if !s.isOptional() {
			return min(s.First, h.Start)
		}
	}
	return h.Start
}

// FirstRequiredSeq is the seq of the first chained line that must be somewhere.
func (h Head) FirstRequiredSeq() uint64 {
	for _, s := range h.Stretches {
		if !s.isOptional() && s.Last.Place >= 1 {
			return min(max(s.First, 1).Seq(), h.Oldest())
		}
	}
	return h.Oldest()
}

// pruned forgets the events and acknowledgements whose lines are all gone. A doubt stays until it is acknowledged,
// as nobody knows what a lost head required.
func (h Head) pruned() Head {
	lowest := h.Lowest()
	h.Events = slices.DeleteFunc(slices.Clone(h.Events), func(e Event) bool { return PlaceOf(e.After+e.Count) < lowest-1 && !h.isOpen(e) })
	h.Accepted = slices.DeleteFunc(slices.Clone(h.Accepted), func(a Acceptance) bool { return PlaceOf(a.Seq) < lowest })
	return h
}

// withStretch adds a stretch before Start, unless it touches one that is there.
func (h Head) withStretch(added Stretch) Head {
	touches := func(s Stretch) bool {
		if s.isOptional() && added.isOptional() {
			return s.Last.Place == added.Last.Place
		}
		return min(s.First, s.Last.Place) <= added.Last.Place+1 && min(added.First, added.Last.Place) <= s.Last.Place
	}
	if added.Last.Place >= 1 && added.Last.Place+1 < h.Start && !slices.ContainsFunc(h.Stretches, touches) {
		h.Stretches = append(slices.Clone(h.Stretches), added)
		slices.SortFunc(h.Stretches, func(a, b Stretch) int { return cmp.Compare(a.Last.Place, b.Last.Place) })
	}
	return h
}
