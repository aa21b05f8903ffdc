package chain

import (
	"slices"

	"ops-controller/internal/auditlog/record"
)

// OfArchive returns the head as of the end of audit.log.1. The archive keeps it, so that a data folder
// from a backup can go on from lines that it never saw.
func (h Head) OfArchive() Head {
	h.Newest, h.Stopped, h.Bytes = h.Current.Link(), false, 0
	events := h.Events
	h.Events = nil
	for _, e := range events {
		if e.After < h.Newest.Seq {
			h.Events = append(h.Events, e)
		} else if e.isDoubt() || e.Cause == record.ActionKeyChange {
			h = h.With(Event{Cause: e.Cause, After: h.Newest.Seq})
		}
	}
	h.Accepted = slices.DeleteFunc(slices.Clone(h.Accepted), func(a Acceptance) bool { return a.Seq > h.Newest.Seq })
	return h
}

// IsBehind reports whether the archive's head has seen a rotation that this one has not.
func (h Head) IsBehind(archive Head) bool { return archive.Current.Place > h.Current.Place }

// CatchUp returns the head with which a data folder that is behind the archive goes on.
// onTheWay says that the archive's lines pass through this head's newest, or have let it go.
func (h Head) CatchUp(archive Head, onTheWay bool) Head {
	next := archive.vouchingFor(h)
	next.Rotated = next.Current.Place
	cause, sameChain := record.CauseRestored, h.Began.Equal(archive.Began)
	// A head that was begun anew, or after a lost one, is no proof of a backup: anyone can have the controller make one.
	unknownDoubt := func(e Event) bool { return h.isOpen(e) && (!sameChain || !slices.Contains(archive.Events, e)) }
	if !onTheWay || !h.Inherited && !sameChain || slices.ContainsFunc(h.Events, unknownDoubt) {
		cause, next.Newest.Seq = record.CauseDiverged, max(next.Newest.Seq, h.Newest.Seq)
	}
	return next.With(Event{Cause: cause, After: next.Newest.Seq})
}

// WithExpiryOf lets go of what the archive has let go since this head was saved.
func (h Head) WithExpiryOf(archive Head) Head {
	if archive.Expired <= h.Expired || !h.Began.Equal(archive.Began) {
		return h
	}
	return h.Expire(archive.Expired).vouchingFor(h)
}

// vouchingFor keeps an older head's word for files that have expired since, which its backup may bring back.
func (h Head) vouchingFor(older Head) Head {
	for _, s := range older.Stretches {
		h = h.Allowing(s.Last)
	}
	return h.Allowing(older.Current)
}

// Allowing lets the history have lines that end at a mark, though it no longer requires them.
func (h Head) Allowing(end Mark) Head { return h.withStretch(optional(end)) }

// SkipTo returns the head that goes on after lines in the archive for which no head vouches.
func (h Head) SkipTo(end Link) Head {
	h.Newest, h.Stopped, h.Rotated, h.Current, h.Bytes = end, false, end.Mark().Place, end.Mark(), 0
	return h.With(Event{Cause: record.CauseDiverged, After: end.Seq})
}
