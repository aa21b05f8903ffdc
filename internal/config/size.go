package config

import (
	"bytes"
	"fmt"

	"go.yaml.in/yaml/v3"
)

// What a config file may hold, which is some 5,000 tokens. A reload must fit in memory beside the requests.
const (
	maxValues        = 60_000
	maxExpandedBytes = 2 << 20
)

// checkSize counts the signs that can begin a value, since the parser takes some 200 bytes for each before anything else can.
func checkSize(content []byte) error {
	signs := 0
	for _, sign := range []string{",", ":", "- ", "-\n", "?", "[", "{"} {
		signs += bytes.Count(content, []byte(sign))
	}
	if signs > maxValues {
		return fmt.Errorf("it has more than %d values; list fewer, or use patterns for models", maxValues)
	}
	return nil
}

// expansion measures a document with each alias written out.
type expansion struct{ values, bytes int }

func (e *expansion) add(node *yaml.Node) error {
	if e.values, e.bytes = e.values+1, e.bytes+len(resolved(node).Value); e.values > 2*maxValues || e.bytes > maxExpandedBytes {
		return errorAt(node, "with its aliases written out, the file has more than %d values or 2 MiB by here; repeat less", 2*maxValues)
	}
	for _, child := range resolved(node).Content {
		if err := e.add(child); err != nil {
			return err
		}
	}
	return nil
}
