#!/usr/bin/env bash
# Fetches or compiles better-sqlite3's binary, unless it already loads.
set -euo pipefail
cd "$(dirname "$0")/.."

node -e 'new (require("better-sqlite3"))(":memory:")' 2>/dev/null && exit

# Headers that came with Node spare node-gyp a download, which fails offline.
prefix=$(node -p 'path.resolve(process.execPath, "../..")')
if [[ -f $prefix/include/node/node.h ]]; then
  export npm_config_nodedir=${npm_config_nodedir:-$prefix}
fi
echo 'hotfn: setting up SQLite; where it has to be compiled, this takes a minute or two.' >&2
MAKEFLAGS='' JOBS=max npm rebuild better-sqlite3
