//go:build !linux && !darwin

package disk

import "errors"

// Space is not known on this system.
func Space(string) (total, free int64, err error) { return 0, 0, errors.ErrUnsupported }
