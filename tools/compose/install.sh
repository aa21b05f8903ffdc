#!/usr/bin/env bash
# Builds the Docker Compose that go.mod names, for the tests, into the folder of 'go install'.
# It has a module of its own because 'go install' refuses Compose's go.mod, and a name of its own to leave docker-compose to Compose 1.
set -euo pipefail
cd "$(dirname "$0")"
module=github.com/docker/compose/v5
version=$(go list -m -f '{{.Version}}' "$module")
bin=$(go env GOBIN)
program=${bin:-$(go env GOPATH)/bin}/docker-compose-v5

[ "v$("$program" version --short 2>/dev/null)" != "$version" ] || exit 0
# Without inlining, it compiles much sooner.
CGO_ENABLED=0 go build -trimpath -gcflags 'all=-l -dwarf=false' -ldflags "-s -w -X $module/internal.Version=$version" -o "$program" "$module/cmd"
