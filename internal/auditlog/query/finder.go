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
	grams  *[1 << gramBits]bool
}

func gramHash(gram []byte) uint32 {
	const spread = 0x9e3779b1
	return binary.LittleEndian.Uint32(gram) * spread >> (32 - gramBits)
}

func newFinder(text string) *finder {
	f := &finder{text: []byte(text), stride: len(text) - gramLength + 1, grams: new([1 << gramBits]bool)}
	for i := range max(f.stride, 0) {
		f.grams[gramHash(f.text[i:])] = true
	}
	return f
}

// index is bytes.Index(data, f.text).
func (f *finder) index(data []byte) int {
	if f.stride < 2 {
		return bytes.Index(data, f.text)
	}
	grams, stride := f.grams, f.stride
	for i := stride - 1; i+gramLength <= len(data); i += stride {
		if !grams[gramHash(data[i:i+gramLength])] {
			continue
		}
		start := i - stride + 1
		if found := bytes.Index(data[start:min(i+len(f.text), len(data))], f.text); found >= 0 {
			return start + found
		}
	}
	return -1
}
