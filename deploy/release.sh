#!/bin/sh
# Builds release archives and their checksums.
#   deploy/release.sh VERSION FOLDER [OS/ARCH ...]
set -eu
[ $# -ge 2 ] || { echo "usage: $0 VERSION FOLDER [OS/ARCH ...]" >&2; exit 2; }
version=$1
mkdir -p "$2"
out=$(cd "$2" && pwd)
shift 2
[ $# -gt 0 ] || set -- linux/amd64 linux/arm64 darwin/arm64
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
commit=$(git describe --always --dirty --exclude='*' --abbrev=12 2>/dev/null || true)
deploy/release-readme.sh >"$work/README.md"

for platform; do
  name="annal-$version-${platform%/*}-${platform#*/}"
  mkdir "$work/$name"
  CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -ldflags "-s -X main.version=$version -X main.commit=$commit" -o "$work/$name/annal" ./cmd/annal
  cp -R LICENSE "$work/README.md" CONTRIBUTING.md docs examples "$work/$name"
  mkdir "$work/$name/deploy"
  cp deploy/annal.service deploy/annal.sysusers.conf deploy/alerts.yml deploy/nats.conf deploy/clickhouse.xml "$work/$name/deploy"
  tar -C "$work" -czf "$out/$name.tar.gz" "$name"
  echo "$out/$name.tar.gz"
done
cd "$out"
shasum -a 256 "annal-$version"-*.tar.gz >"annal-$version.sha256"
