package docker

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/moby/moby/api/pkg/stdcopy"

	"ops-controller/internal/base/lazy"
)

// partBytes is where Docker splits a long line. Each part gets a timestamp of its own.
const partBytes = 16 << 10

const (
	stampForm     = `\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:Z|[+-]\d\d:\d\d) `
	maxStampBytes = len("2006-01-02T15:04:05.000000000+00:00 ")
)

var (
	leadingStamp = lazy.Regexp(`^` + stampForm)
	errDamaged   = errors.New("the log stream is damaged")
)

// copyLogs writes a log with timestamps as whole lines. With a TTY it comes raw, and otherwise in frames.
func copyLogs(out io.Writer, stream io.Reader, tty bool) error {
	if tty {
		return copyRaw(out, stream)
	}
	// stdcopy would allocate whatever a damaged header asks for, and take a frame that is cut short for the end.
	in := bufio.NewReader(stream)
	lines := &lastByte{Writer: out, last: '\n'}
	for open := stdcopy.Stdout; ; {
		var header [8]byte
		if _, err := io.ReadFull(in, header[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return cutShort(err)
		}
		kind, size := stdcopy.StdType(header[0]), int(binary.BigEndian.Uint32(header[4:]))
		if kind > stdcopy.Systemerr || [3]byte(header[1:4]) != [3]byte{} {
			return errDamaged
		}
		if kind == stdcopy.Systemerr {
			text, _ := io.ReadAll(io.LimitReader(in, int64(min(size, failureLogBytes)))) // what there is of it will do
			return errors.New(strings.TrimSpace(string(text)))
		}
		if lines.last != '\n' && kind == open {
			start, _ := in.Peek(min(size, maxStampBytes)) // the copy meets the same error
			skipped, _ := in.Discard(len(leadingStamp().Find(start)))
			size -= skipped
		} else if lines.last != '\n' {
			_, _ = lines.Write([]byte("\n"))
		}
		open = kind
		if _, err := io.CopyN(lines, in, int64(size)); err != nil {
			return cutShort(err)
		}
	}
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: it ends in the middle of a line", errDamaged)
	}
	return err
}

type lastByte struct {
	io.Writer
	last byte
}

func (w *lastByte) Write(data []byte) (int, error) {
	if len(data) > 0 {
		w.last = data[len(data)-1]
	}
	return w.Writer.Write(data)
}

// copyRaw knows a part by the timestamp that it repeats from the start of its line.
func copyRaw(out io.Writer, stream io.Reader) error {
	var stamp []byte
	parts := bufio.NewScanner(stream)
	// Each byte that is not UTF-8 has become three.
	parts.Buffer(nil, 4*partBytes)
	parts.Split(func(data []byte, atEOF bool) (advance int, part []byte, _ error) {
		own, skip := stamp, 0
		if own == nil {
			own = leadingStamp().Find(data)
		} else if bytes.HasPrefix(data, own) {
			skip = len(own)
		}
		end := bytes.IndexByte(data, '\n') + 1
		if end == 0 && !atEOF && len(data) < 4*partBytes || len(data) == 0 {
			return 0, nil, nil
		}
		line := data[:cmp.Or(end, len(data))]
		if stamp = nil; end == 0 {
			stamp = bytes.Clone(own)
		}
		if len(line) > partBytes && own != nil {
			if i := bytes.Index(line[partBytes:], own); i >= 0 {
				line, stamp = line[:partBytes+i], bytes.Clone(own)
			}
		}
		return len(line), line[skip:], nil
	})
	for parts.Scan() {
		if _, err := out.Write(parts.Bytes()); err != nil {
			return err
		}
	}
	return cutShort(parts.Err())
}
