#!/usr/bin/env bash
# Builds an archive for each platform, and their checksums. Usage: dist.sh VERSION FOLDER OS/ARCH...
set -euo pipefail
version=$1
mkdir -p "$2"
out=$(cd "$2" && pwd)
shift 2
cd "$(dirname "$0")/.."
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

archives=()
for platform in "$@"; do
  os=${platform%/*} arch=${platform#*/}
  name=ops-controller_${version}_${os}_${arch}
  mkdir "$stage/$name"
  CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags "-s -w -X main.release=$version" -o "$stage/$name/" ./cmd/ops-controller
  cp -R README.md config docs "$stage/$name/"
  if [ "$os" = linux ]; then
    cp packaging/ops-controller.service "$stage/$name/"
  fi
  if [ "$os" = windows ]; then
    archives+=("$name.zip")
    # git can write a zip file, and unlike zip it is surely installed.
    git -C "$stage/$name" init -q && git -C "$stage/$name" add -A
    git -C "$stage/$name" archive --prefix="$name/" -o "$out/$name.zip" "$(git -C "$stage/$name" write-tree)"
  else
    archives+=("$name.tar.gz")
    tar -C "$stage" -czf "$out/$name.tar.gz" "$name"
  fi
done

cd "$out"
if command -v sha256sum >/dev/null; then sha256sum "${archives[@]}"; else shasum -a 256 "${archives[@]}"; fi | tee SHA256SUMS
