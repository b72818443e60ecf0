#!/bin/sh
# Prints the README of a release archive, whose reader has the binary and no source.
set -eu
cd "$(dirname "$0")/.."
readme=$(sed -E \
  -e 's|^With Go [0-9.]+ and npm,|In this folder, with npm,|' \
  -e 's|^In a second terminal, with .* on your `PATH`:|In a second terminal, in the same folder:|' \
  -e 's|^go run \./cmd/annal |./annal |' \
  -e '/^go (test|install) /d' \
  -e 's|^annal |./annal |' README.md)
if printf '%s\n' "$readme" | grep -E '(^|[ `(])go (run|test|install|build|env) ' >&2; then
  echo "$0: the README still needs Go in the lines above; add a rule for them" >&2
  exit 1
fi
printf '%s\n' "$readme"
