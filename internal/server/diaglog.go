package server

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"gopkg.in/natefinch/lumberjack.v2"

	"ops-controller/internal/base/redact"
)

// newDiagnosticLog tells of the controller itself and keeps no secret.
// It goes to stderr, and to the rotated file at path unless that is empty.
func newDiagnosticLog(stderr io.Writer, path string, scrubber *redact.Scrubber) (*slog.Logger, error) {
	options := &slog.HandlerOptions{ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
		if kind := attr.Value.Kind(); kind == slog.KindString || kind == slog.KindAny {
			attr.Value = slog.StringValue(scrubber.Text(attr.Value.String()))
		}
		return attr
	}}
	var handler slog.Handler = slog.NewTextHandler(stderr, options)
	if path == "" {
		return slog.New(handler), nil
	}
	const megabytes, backups = 10, 3
	file := &lumberjack.Logger{Filename: path, MaxSize: megabytes, MaxBackups: backups}
	// lumberjack moves aside whatever it cannot open, even a folder, so that is found out first.
	if err := checkWritable(path); err != nil {
		return nil, fmt.Errorf("OPS_LOG_FILE=%q must be a file that can be written: %w", path, err)
	}
	return slog.New(slog.NewMultiHandler(handler, slog.NewTextHandler(file, options))), nil
}

func checkWritable(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	return file.Close()
}
