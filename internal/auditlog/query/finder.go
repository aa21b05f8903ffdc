package query

import (
	"bytes"
	"encoding/binary"
)

const (
	gramLength = 4
	gramBits   = 14
)

// finder searches for one text. bytes.Index looks for the first byte, which in JSON full of quotes and
// hex digits is everywhere. A finder instead samples four bytes at intervals so wide that
// every occurrence covers exactly one sample, and looks closer only where the sample is part of the text.
type finder struct {
	text   []byte
	stride int
	// caseBits are set in each sample, which makes ASCII letters lower-case.
	caseBits uint32
	grams    *[1 << gramBits]bool
}

func gramHash(gram []byte, caseBits uint32) uint32 {
	const spread = 0x9e3779b1
	return (binary.LittleEndian.Uint32(gram) | caseBits) * spread >> (32 - gramBits)
}

func newFinder(text string) *finder { return finderOf(text, 0) }

// newFoldedFinder ignores the case of an ASCII text that is longer than a sample.
func newFoldedFinder(text string) *finder { return finderOf(text, 0x20202020) }

func finderOf(text string, caseBits uint32) *finder {
	f := &finder{caseBits: caseBits, text: []byte(text), stride: len(text) - gramLength + 1, grams: new([1 << gramBits]bool)}
	for i := range max(f.stride, 0) {
		f.grams[gramHash(f.text[i:], caseBits)] = true
	}
	return f
}

func (f *finder) compare(window []byte) int {
	if f.caseBits == 0 {
		return bytes.Index(window, f.text)
	}
	for at := range len(window) - len(f.text) + 1 {
		if bytes.EqualFold(window[at:at+len(f.text)], f.text) {
			return at
		}
	}
	return -1
}

// index is bytes.Index(data, f.text).
func (f *finder) index(data []byte) int {
	if f.stride < 2 {
		return bytes.Index(data, f.text)
	}
	grams, stride, caseBits := f.grams, f.stride, f.caseBits
	for i := stride - 1; i+gramLength <= len(data); i += stride {
		if !grams[gramHash(data[i:i+gramLength], caseBits)] {
			continue
		}
		start := i - stride + 1
		if found := f.compare(data[start:min(i+len(f.text), len(data))]); found >= 0 {
			return start + found
		}
	}
	return -1
}
