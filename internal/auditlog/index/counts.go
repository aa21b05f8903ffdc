package index

import (
	"encoding/binary"
	"time"
)

// The counts are varints: the earliest and the latest time, the bars' level and start; the members that lines have;
// and for each kind of line its members and its count in each bar.

// CountedFields are those by which the index counts. A kind of line is one combination of their values.
var CountedFields = []string{"action", "resource", "resource_type", "actor", "principal", "result", "project", "reported", "observed"}

const (
	mostKinds = 4000
	// untimed is the bar of the lines that have no time.
	untimed, barBits = MaxBars, 6
)

// counter gathers the counts of one file.
type counter struct {
	members     []string
	memberIndex map[string]uint64
	// kinds has the encoded members of each.
	kinds     []string
	kindIndex map[string]uint16
	lines     []countedLine
	bytes     int

	span             Histogram
	earliest, latest int64
}

type countedLine struct {
	second  int64
	kind    uint16
	hasTime bool
}

func (c *counter) isFull() bool { return len(c.kinds) > mostKinds || c.bytes > mostCountsBytes }

// addMember appends the number of a member, which is JSON such as "action":"stop", to a kind.
func (c *counter) addMember(kind, member []byte) []byte {
	number, isKnown := c.memberIndex[string(member)]
	if !isKnown && !c.isFull() {
		number, c.members, c.bytes = uint64(len(c.members)), append(c.members, string(member)), c.bytes+len(member)
		c.memberIndex[c.members[number]] = number
	}
	return binary.AppendUvarint(kind, number)
}

func (c *counter) addLine(kind []byte, at time.Time, hasTime bool) {
	if c.isFull() {
		return
	}
	number, isKnown := c.kindIndex[string(kind)]
	if !isKnown {
		number, c.kinds = uint16(len(c.kinds)), append(c.kinds, string(kind)) //nolint:gosec // isFull bounds it
		c.kindIndex[c.kinds[number]] = number
	}
	second := at.Unix()
	c.lines = append(c.lines, countedLine{second, number, hasTime})
	if isFirst := len(c.span.Bars) == 0; hasTime && (isFirst || second < c.earliest || second > c.latest) {
		if isFirst {
			c.earliest, c.latest = second, second
		}
		c.earliest, c.latest = min(c.earliest, second), max(c.latest, second)
		c.span.place(second, Tally{})
	}
}

// encode returns nothing if the lines are of too many kinds.
func (c *counter) encode() (out []byte) {
	put := func(numbers ...int64) {
		for _, number := range numbers {
			out = binary.AppendVarint(out, number)
		}
	}
	put(c.earliest, c.latest, int64(c.span.level), c.span.First)
	for _, texts := range [][]string{c.members, c.kinds} {
		put(int64(len(texts)))
		for _, text := range texts {
			put(int64(len(text)))
			out = append(out, text...)
		}
	}
	bars := make([][untimed + 1]int32, len(c.kinds))
	for _, line := range c.lines {
		if line.hasTime {
			bars[line.kind][(line.second-c.span.First)/c.span.Width()]++
		} else {
			bars[line.kind][untimed]++
		}
	}
	for _, counts := range bars {
		for bar, count := range counts {
			if count > 0 {
				put(int64(count)<<barBits | int64(bar))
			}
		}
		put(0)
	}
	if c.isFull() || len(out) > mostCountsBytes {
		return nil
	}
	return out
}

// decoder reads what has passed its MAC, and so is well formed.
type decoder []byte

func (d *decoder) number() int64 {
	number, size := binary.Varint(*d)
	*d = (*d)[size:]
	return number
}

func (d *decoder) texts() [][]byte {
	texts := make([][]byte, d.number())
	for i := range texts {
		size := d.number()
		texts[i], *d = (*d)[:size], (*d)[size:]
	}
	return texts
}

// Count returns the lines whose kind matches, or nil if it cannot tell. matches gets a line with the CountedFields alone,
// and an empty operation_id if there is one. A zero time is no bound.
func (x *Index) Count(since, until time.Time, matches func(line []byte) bool) *Histogram {
	if x == nil || x.pages == 0 || x.countsBytes == 0 {
		return nil
	}
	content, isGenuine := x.part(x.pages)
	if !isGenuine {
		return nil
	}
	d := decoder(content)
	earliest, afterLatest := time.Unix(d.number(), 0), time.Unix(d.number()+1, 0)
	if !since.IsZero() && earliest.Before(since) || !until.IsZero() && until.Before(afterLatest) {
		return nil
	}
	found, first := &Histogram{level: int(d.number())}, d.number()
	members, kinds := d.texts(), d.texts()
	var bars [untimed + 1]Tally
	var line []byte
	for _, kind := range kinds {
		line = appendKind(line[:0], kind, members)
		var one Tally
		if matches(line) {
			one = tallyOf(line, 1)
		}
		for cell := d.number(); cell != 0; cell = d.number() {
			bar, count := cell&(1<<barBits-1), int(cell>>barBits)
			bars[bar] = bars[bar].Plus(Tally{one.OK * count, one.Errors * count})
		}
	}
	if since.IsZero() && until.IsZero() {
		found.Total = bars[untimed]
	}
	for bar, count := range bars[:untimed] {
		if count != (Tally{}) {
			found.Total = found.Total.Plus(count)
			found.place(first+int64(bar)*found.Width(), count)
		}
	}
	return found
}

func appendKind(line, kind []byte, members [][]byte) []byte {
	line = append(line, '{')
	for len(kind) > 0 {
		number, size := binary.Uvarint(kind)
		if line, kind = append(line, members[number]...), kind[size:]; len(kind) > 0 {
			line = append(line, ',')
		}
	}
	return append(line, '}')
}
