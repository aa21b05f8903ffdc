#!/usr/bin/env bash
# Runs the controller beside a sample Compose project until Ctrl-C, and then removes all that it made.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PWD/bin:$PATH

# The demo must not touch a real controller's files or services.
for name in $(compgen -e | grep -E '^(OPS_|AUDIT_|ALLOWED_SERVICES$|COMPOSE_)'); do unset "$name"; done
scratch=$(mktemp -d)
export OPS_OBSERVE=on COMPOSE_PROJECT=ops-demo-$$ DEMO_IMAGE=ops-demo-$$
export AUDIT_LOG_PATH=$scratch/audit.log MCP_CONFIG_PATH=$scratch/servers.txt OPS_CONFIG=$scratch/ops-controller.yaml
cp demo/ops-controller.yaml "$OPS_CONFIG"
server='' compose=()

clean_up() {
  trap '' INT TERM
  printf '\nCleaning up.\n'
  if [ -n "$server" ]; then kill "$server" 2>/dev/null && wait "$server" || true; fi
  if [ ${#compose[@]} -gt 0 ]; then
    "${compose[@]}" down >/dev/null 2>&1 || true
    docker images -q --filter "label=$DEMO_IMAGE" | sort -u | xargs docker rmi -f >/dev/null 2>&1 || true
  fi
  rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 0' INT TERM HUP

quietly() { "$@" >"$scratch/output" 2>&1 || { cat "$scratch/output" >&2; return 1; }; }
show() { printf '\n$ %s\n' "$*"; "$@"; }

find_compose() {
  docker info >/dev/null 2>&1 || return 1
  if docker compose version >/dev/null 2>&1; then
    compose=(docker compose)
  elif command -v docker-compose >/dev/null; then
    compose=(docker-compose)
  else
    return 1
  fi
  compose+=(-p "$COMPOSE_PROJECT" -f demo/compose.yaml)
}

# release gives the tag a new image, with this command.
release() { tar -C "$scratch" -cf - service | quietly docker import -c "CMD $1" -c "LABEL $DEMO_IMAGE=1" - "$DEMO_IMAGE"; }

start_project() {
  echo "Starting the sample project $COMPOSE_PROJECT: web, worker and database."
  CGO_ENABLED=0 GOOS=linux go build -trimpath -o "$scratch/service" ./demo/service
  release '["/service"]'
  quietly "${compose[@]}" up -d
}

serve_at() {
  OPS_CONTROLLER_ADDR=$1 ops-controller serve 2>"$scratch/server.log" &
  server=$!
  until OPS_CONTROLLER_URL=$(sed -n 's/.*msg=listening url=\([^ ]*\).*/\1/p' "$scratch/server.log" 2>/dev/null | grep .); do
    kill -0 "$server" 2>/dev/null || return 1
    sleep 0.1
  done
  export OPS_CONTROLLER_URL
}

if find_compose; then
  start_project
  # The controller reads DOCKER_HOST, but not the docker command's contexts.
  DOCKER_HOST=${DOCKER_HOST:-$(docker context inspect --format '{{.Endpoints.docker.Host}}' 2>/dev/null || true)}
  export DOCKER_HOST
else
  echo "Docker with Compose is not available here, so this demo shows an MCP action instead of a restart."
fi
serve_at "${DEMO_ADDR:-127.0.0.1:9000}" || serve_at 127.0.0.1:0 || { cat "$scratch/server.log" >&2; exit 1; }

if [ ${#compose[@]} -gt 0 ]; then
  show ops-controller service list
  show ops-controller service restart web --yes
  show ops-controller service stop database --yes 2>&1 || true
  printf '\nA new version of web arrives, which cannot start.\n'
  release '["/service", "broken"]'
  show ops-controller service update web --pull=false --yes 2>&1 || true
  next='ops-controller service logs web'
else
  show ops-controller mcp add fetch
  show ops-controller mcp add filesystem 2>&1 || true
  next='ops-controller mcp add duckduckgo'
fi
show cat "$AUDIT_LOG_PATH"

cat <<TEXT

The console is at $OPS_CONTROLLER_URL/ui/ and its token is $(cat "$scratch/token")

Try next, in another terminal:
  export PATH="$PWD/bin:\$PATH" OPS_CONTROLLER_URL=$OPS_CONTROLLER_URL AUDIT_LOG_PATH=$AUDIT_LOG_PATH
  $next
  ops-controller operations list
  ops-controller audit verify
  ops-controller audit tail -f
The allowlist is $OPS_CONFIG; a change takes effect at once.

Serving until Ctrl-C.
TEXT
wait "$server"
