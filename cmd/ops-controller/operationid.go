package main

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/oklog/ulid/v2"

	"ops-controller/internal/operation"
)

// wholeID completes the start of an id. Any other text stays, for the controller to refuse.
func (a *app) wholeID(ctx context.Context, start string) (string, error) {
	if start == "" {
		return "", usagef("the operation's id is empty")
	}
	if len(start) == ulid.EncodedSize {
		return strings.ToUpper(start), nil
	}
	page, err := a.operations(ctx, url.Values{"id": {start}, "limit": {"5"}})
	var ids []string
	for _, op := range page.Data {
		ids = append(ids, op.ID)
	}
	if len(ids) > 1 {
		return "", usagef("several operations begin with %s; give more of one: %s", start, strings.Join(ids, " "))
	}
	return append(ids, start)[0], err
}

// completeID is wholeID for a flag, whose operation may be gone, or another host's.
func (a *app) completeID(ctx context.Context, id *string) error {
	if *id == "" || len(*id) >= ulid.EncodedSize {
		return nil
	}
	whole, err := a.wholeID(ctx, *id)
	if _, isAmbiguous := errors.AsType[usageError](err); isAmbiguous {
		return err
	}
	*id = whole
	return nil
}

// shortID is as much of each id as a narrow screen has room for, and as tells these apart.
func (a *app) shortID(ops []operation.Operation) int {
	const roomy, timeAndMore = 120, 12
	if a.out.Width == 0 || a.out.Width >= roomy {
		return ulid.EncodedSize
	}
	length := timeAndMore
	for i, op := range ops {
		for length < ulid.EncodedSize && slices.ContainsFunc(ops[:i], func(other operation.Operation) bool { return strings.HasPrefix(other.ID, cutTo(op.ID, length)) }) {
			length++
		}
	}
	return length
}

func cutTo(id string, length int) string { return id[:min(len(id), length)] }
