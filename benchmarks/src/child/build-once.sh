#!/bin/sh
# The `commutant` in this script's folder, except that it builds each project only once.
here=${0%/*}
[ "$1" = build ] || exec "$here/commutant" "$@"
kept=$here/$(printf %s "$2" | sha256sum | cut -c 1-16).wasm
if [ ! -e "$kept" ]; then
  module=$("$here/commutant" "$@") && cp "$module" "$kept" || exit
fi
echo "$kept"
