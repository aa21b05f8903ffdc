// Package auth knows tokens, their roles, and who is calling.
package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
)

// Role is a set of permissions.
type Role string

// The roles.
const (
	Admin    Role = "admin"
	Operator Role = "operator"
	Auditor  Role = "auditor"
	Reporter Role = "reporter"
)

// ParseRole reads a role's name.
func ParseRole(text string) (Role, error) {
	if role := Role(text); slices.Contains([]Role{Admin, Operator, Auditor, Reporter}, role) {
		return role, nil
	}
	return "", errors.New("use admin, operator, auditor or reporter")
}

// Permission is something that a role may do, worded to follow "may not".
type Permission string

// The permissions.
const (
	Act          Permission = "run actions"
	ListServices Permission = "list services"
	ListTools    Permission = "list models and MCP servers"
	ReadOwn      Permission = "read the history"
	ReadAll      Permission = "read the whole history"
	Report       Permission = "report events"
	Acknowledge  Permission = "acknowledge breaks"
	ReadRules    Permission = "read the rules"
)

var granted = map[Role][]Permission{
	Operator: {Act, ListServices, ListTools, ReadOwn},
	Auditor:  {ListServices, ReadOwn, ReadAll},
	Reporter: {Report},
}

// Digest is the SHA-256 of a token.
type Digest [sha256.Size]byte

// DigestOf hashes a token.
func DigestOf(token string) Digest { return sha256.Sum256([]byte(token)) }

// NewToken returns a token with 130 random bits.
func NewToken() string { return redact.TokenPrefix + rand.Text() }

// AdminName is the principal of OPS_CONTROLLER_TOKEN.
const AdminName = "admin"

// tokenName leaves the length to CheckName: a counted repeat of these classes takes megabytes to compile.
var tokenName = lazy.Regexp(`^[\pL\pN][\pL\pN_.@-]*$`)

// CheckName refuses a name that a token in the config cannot have.
func CheckName(name string) error {
	if name == AdminName {
		return errors.New("that name belongs to OPS_CONTROLLER_TOKEN; choose another")
	}
	if utf8.RuneCountInString(name) > 64 || !tokenName().MatchString(name) {
		return errors.New("use up to 64 letters, digits and _ . @ -")
	}
	return nil
}

// Principal is the holder of one token.
type Principal struct {
	Name   string
	Role   Role
	Digest Digest
	// Services, unless nil, is all that the token may touch or read about.
	Services []string
	// Quota, unless 0, is how many bytes of lines the token may write in 24 hours.
	Quota int64
}

// May reports whether the principal has a permission.
func (p Principal) May(permission Permission) bool {
	if (permission == ListTools || permission == Acknowledge || permission == ReadRules) && p.Services != nil {
		return false
	}
	return p.Role == Admin || slices.Contains(granted[p.Role], permission)
}

// Require is May as an error.
func (p Principal) Require(permission Permission) error {
	if p.May(permission) {
		return nil
	}
	return problem.New(problem.Forbidden, "Token %s may not %s; use a token with a role that may", p.Describe(), permission)
}

// Describe gives the name and the rights, and nothing secret.
func (p Principal) Describe() string {
	if p.Services != nil {
		return fmt.Sprintf("%s (%s for %v)", p.Name, p.Role, p.Services)
	}
	return fmt.Sprintf("%s (%s)", p.Name, p.Role)
}

// DefaultActor is the actor of a request without X-Actor.
func (p Principal) DefaultActor() string {
	if p.Name == AdminName {
		return "dashboard"
	}
	return p.Name
}

// Find returns the principal with this digest. It takes the same time whichever that is, or none.
func Find(principals []Principal, digest Digest) (Principal, bool) {
	found := -1
	for i := range principals {
		found = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(principals[i].Digest[:], digest[:]), i, found)
	}
	if found < 0 {
		return Principal{}, false
	}
	return principals[found], true
}
