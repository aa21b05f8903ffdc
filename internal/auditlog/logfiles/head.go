package logfiles

import (
	"io"
	"os"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/base/textfile"
)

// ReadHead opens the signed head beside the log.
func (l Layout) ReadHead(verifier chain.Verifier) (chain.Head, error) {
	file, err := l.Disk().OpenFile(l.HeadPath(), os.O_RDONLY, 0)
	if err != nil {
		return chain.Head{}, err
	}
	defer file.Close()
	signed, err := io.ReadAll(io.NewSectionReader(file, 0, 4096))
	if err != nil {
		return chain.Head{}, err
	}
	return verifier.Open(textfile.Decode(signed))
}
