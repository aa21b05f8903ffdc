package logfiles

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/lazy"
)

// What other tools make of a log, and the way back to one object a line.

const sniffBytes = 32 << 10

// documentStart is that of an array of objects, of an object over several lines, or of a saved GET /audit.
var documentStart = lazy.Regexp(`^\s*(\[\s*[{\]]|\{[ \t]*[\r\n]|\{\s*"entries"\s*:)`)

// reshaperFor returns nil for a file that has its lines as they are stored.
func reshaperFor(start []byte) func(io.Writer, io.Reader) error {
	switch {
	case documentStart().Match(start), isNewestFirst(start):
		return unpack
	case bytes.Contains(start, []byte("}\r{")), bytes.Contains(start, []byte("}\r\r")):
		return mendLineEnds
	}
	return nil
}

// isNewestFirst holds for what a query prints.
func isNewestFirst(start []byte) bool {
	lines := bytes.Split(start, []byte("\n"))
	for i := 1; i < len(lines)-1; i++ {
		if !record.IsObject(lines[i]) || !isLater(lines[i-1], lines[i]) || chain.SeqOf(bytes.TrimSpace(lines[i])) > chain.SeqOf(bytes.TrimSpace(lines[i-1])) {
			return false
		}
	}
	return len(lines) > 2 && chain.SeqOf(bytes.TrimSpace(lines[0])) > 0
}

func copyAsLines(out io.Writer, source io.Reader) error {
	in := bufio.NewReaderSize(source, sniffBytes)
	start, _ := in.Peek(sniffBytes) // an error comes back on the next read
	if reshape := reshaperFor(start); reshape != nil {
		return reshape(out, in)
	}
	_, err := io.Copy(out, in)
	return err
}

type crToLF struct{ io.Writer }

func (w crToLF) Write(data []byte) (int, error) {
	return w.Writer.Write(bytes.ReplaceAll(data, []byte("\r"), []byte("\n")))
}

func mendLineEnds(out io.Writer, in io.Reader) error {
	_, err := io.Copy(crToLF{out}, in)
	return err
}

// unpack writes the objects in some JSON documents. If the newest comes first, as the API gives them, it turns them round.
func unpack(out io.Writer, in io.Reader) error {
	var lines [][]byte
	var pages int
	for decoder := json.NewDecoder(in); ; {
		var document json.RawMessage
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return fmt.Errorf("it begins as a JSON document, but is not whole after byte %d: %w", decoder.InputOffset(), err)
		}
		items := record.Parse(document)
		if entries := items.Get("entries"); items.IsObject() && entries.IsArray() && !items.Get("ts").Exists() {
			items = entries
			pages++
		}
		for _, item := range items.Array() {
			var line bytes.Buffer
			_ = json.Compact(&line, []byte(item.Raw)) // the decoder has found it valid
			lines = append(lines, append(line.Bytes(), '\n'))
		}
	}
	if len(lines) > 1 && isLater(lines[0], lines[len(lines)-1]) {
		slices.Reverse(lines)
	}
	if pages > 1 && !slices.ContainsFunc(lines, func(line []byte) bool { return record.Parse(line).Get("host").Exists() }) {
		slices.SortStableFunc(lines, func(a, b []byte) int {
			return cmp.Compare(chain.SeqOf(bytes.TrimSpace(a)), chain.SeqOf(bytes.TrimSpace(b)))
		})
	}
	buffered := bufio.NewWriter(out)
	for _, line := range lines {
		_, _ = buffered.Write(line) // Flush has any error
	}
	return buffered.Flush()
}

func isLater(a, b []byte) bool {
	at, _ := record.TimeOf(a)
	other, _ := record.TimeOf(b)
	return at.After(other) || at.Equal(other) && chain.SeqOf(bytes.TrimSpace(a)) > chain.SeqOf(bytes.TrimSpace(b))
}

// CheckIsALog fails for a file that was brought, and in which a search would find nothing, or not all, for another reason than its filter.
func (s *Snapshot) CheckIsALog() error {
	file := s.current()
	if file == nil || !s.layout.isBrought() {
		return nil
	}
	var number, others int
	var hasEntry bool
	var foreign error
	err := file.Scan(0, SegmentEnd, func(block Block) bool {
		if bytes.Contains(block.Data, []byte("\n{\"entries\":[")) {
			foreign = fmt.Errorf("%s has a saved answer among its lines; read that from a file of its own", file.Path)
			return false
		}
		if hasEntry && utf8.Valid(block.Data) {
			number += bytes.Count(block.Data, []byte("\n"))
			return true
		}
		for line := range block.Lines() {
			text := record.Unpad(line.Text)
			switch number++; {
			case line.IsBlank():
			case !utf8.Valid(text) && json.Valid(text):
				foreign = fmt.Errorf("line %d of %s is not UTF-8; convert the file first, as with 'iconv -f cp1252 -t utf-8'", number, file.Path)
				return false
			case record.IsObject(text) && isEntry(text):
				hasEntry = true
			default:
				others++
			}
		}
		return true
	})
	if err == nil && foreign == nil && !hasEntry && others > 0 {
		return fmt.Errorf("%s is not an audit log: none of its lines is a JSON object with a ts or an action. A CSV export cannot be read back", file.Path)
	}
	return errors.Join(err, foreign)
}

// isEntry tells a line from other JSON, such as a saved error answer, which has a detail too.
func isEntry(object []byte) bool {
	has := func(name string) bool { return record.Parse(object).Get(name).Exists() }
	return has("ts") || has("action") || has("detail") && !has("code")
}
