package chain

// unchained is what a check knows of lines without a seq. Those that stand together in one file form a chunk.
// Before the chain, a chunk must be one of the old files that the head binds. After its start, each is a break.
type unchained struct {
	chunk  chunk
	lastAt Finding
	// last is the hash of the last line before the chain.
	last Hash
	// matched has the indexes of the old files that were met, and next is the first that may still come.
	matched map[int]bool
	next    int
	// strays are the chunks before the chain that are none of the old files.
	strays []chunk
	// wasChained says that a line before the chain looks like one that lost its seq.
	wasChained bool
}

type chunk struct {
	OldFile
	at Finding
}

// SawStrippedLine reports whether a line before the chain has the form of one that was once in it.
func (c *Check) SawStrippedLine() bool { return c.unchained.wasChained }

func (c *Check) addUnchained(at Finding, line []byte, hash Hash) {
	u := &c.unchained
	if at.Seq = c.report.LastSeq + 1; u.chunk.Lines == 0 {
		u.chunk.at = at
	}
	if u.chunk.Add(hash); c.report.Lines > 0 {
		return
	}
	c.report.Unchained++
	u.lastAt, u.last, u.wasChained = at, hash, u.wasChained || WasChained(line)
	// A copy or the central history has the old files one after the other, so one may end at any line.
	for i := u.next; i < len(c.claim.Old); i++ {
		if c.matchOld(i) || c.claim.requires(c.placeOfOld(i)) {
			return
		}
	}
}

func (c *Check) placeOfOld(i int) Place { return Place(i + 1 - len(c.claim.Old)) }

func (c *Check) matchOld(i int) bool {
	u := &c.unchained
	if u.chunk.OldFile != c.claim.Old[i] {
		return false
	}
	if u.matched == nil {
		u.matched = map[int]bool{}
	}
	u.matched[i], u.next, u.chunk = true, i+1, chunk{}
	return true
}

func (c *Check) endChunk() {
	u := &c.unchained
	if u.chunk.Lines == 0 {
		return
	}
	if c.report.Lines > 0 {
		c.breakInserted(u.chunk)
	} else {
		for i := u.next; i < len(c.claim.Old); i++ {
			if c.matchOld(i) {
				return
			}
		}
		u.strays = append(u.strays, u.chunk)
	}
	u.chunk = chunk{}
}

func (c *Check) breakInserted(stray chunk) {
	finding := stray.at.Saying(BreakInserted, "this line is not part of the chain: it was inserted, edited or torn")
	if stray.Lines > 1 {
		finding = stray.at.Saying(BreakInserted, "%d lines from here on are not part of the chain: they were inserted, edited or torn", stray.Lines)
	}
	b := Break{Found: c.last.Mark(), Wanted: Mark{Hash: stray.Digest}}
	if c.last.Seq == 0 || len(c.ahead) > 1 && c.ahead[0].Last == b.Found {
		c.breakAtEdge(finding, b)
	} else {
		c.Break(finding, b)
	}
}

// endOldLines judges all that stood before the chain. before is what its first line claims to follow, or nil if it has none.
func (c *Check) endOldLines(before *Link) {
	u := &c.unchained
	strays := u.strays
	if !c.claim.KnowsOld && len(strays) > 0 {
		if before == nil || *before == (Link{Hash: u.last}) {
			return
		}
		if before.Seq == 0 && before.Hash != (Hash{}) {
			c.Break(u.lastAt.Saying(BreakEdited, "this line's hash is not the prev %.8s… of seq 1: one of the two was changed", before.Hash),
				Break{Found: Mark{Hash: strays[len(strays)-1].Digest}, Wanted: before.Mark()})
			strays = strays[:len(strays)-1]
		}
	}
	for i, old := range c.claim.Old {
		if u.matched[i] || !c.claim.requires(c.placeOfOld(i)) {
			continue
		}
		b := Break{Wanted: Mark{Place: c.placeOfOld(i), Hash: old.Digest}}
		finding := Finding{File: c.claim.Source, Seq: 1}.Saying(BreakMissing,
			"a file of %d old lines from before the chain is missing: removed, moved, or in an archive that was not named", old.Lines)
		if len(strays) > 0 {
			b.Found.Hash = strays[0].Digest
			finding = strays[0].at.Saying(BreakEdited, "these %d old lines are not the %d that were taken over when the chain began", strays[0].Lines, old.Lines)
			strays = strays[1:]
		}
		c.Break(finding, b)
	}
	for _, stray := range strays {
		if before != nil {
			stray.at.Seq = before.Seq + 1
		}
		c.breakInserted(stray)
	}
}
