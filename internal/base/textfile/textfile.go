// Package textfile reads text as editors and shells on any system save it.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// SniffLength is how many leading bytes tell the encoding.
const SniffLength = 4

var utf8BOM = []byte("\xef\xbb\xbf")

// utf16Decoder returns nil unless start has a UTF-16 byte-order mark, or two ASCII characters in UTF-16.
func utf16Decoder(start []byte) transform.Transformer {
	asciiPair := func(high, low int) bool {
		return len(start) >= SniffLength && start[high] == 0 && start[high+2] == 0 && start[low] != 0 && start[low+2] != 0
	}
	switch {
	case bytes.HasPrefix(start, []byte("\xff\xfe")) || asciiPair(1, 0):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder()
	case bytes.HasPrefix(start, []byte("\xfe\xff")) || asciiPair(0, 1):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder()
	}
	return nil
}

// IsPlainUTF8 reports whether text that begins with start needs no decoding.
func IsPlainUTF8(start []byte) bool {
	return utf16Decoder(start) == nil && !bytes.HasPrefix(start, utf8BOM)
}

// NewReader gives UTF-8 without a byte-order mark. Bytes that are not UTF-16 pass unchanged.
func NewReader(source io.Reader) io.Reader {
	buffered := bufio.NewReader(source)
	start, _ := buffered.Peek(SniffLength) // an error comes back on the first Read
	if decoder := utf16Decoder(start); decoder != nil {
		return transform.NewReader(buffered, decoder)
	}
	if bytes.HasPrefix(start, utf8BOM) {
		_, _ = buffered.Discard(len(utf8BOM))
	}
	return buffered
}

// Decode returns content as UTF-8 with LF line ends.
func Decode(content []byte) []byte {
	if !IsPlainUTF8(content) {
		content, _ = io.ReadAll(NewReader(bytes.NewReader(content))) // the decoders replace what they cannot read
	}
	if bytes.IndexByte(content, '\r') < 0 {
		return content
	}
	content = bytes.ReplaceAll(content, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(content, []byte("\r"), []byte("\n"))
}

// Read returns a small file's decoded content.
func Read(path string) ([]byte, error) {
	const maxSize = 4 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(content) > maxSize {
		return nil, fmt.Errorf("%s is larger than 4 MiB; check that it is the right file", path)
	}
	return Decode(content), nil
}
