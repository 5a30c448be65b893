#!/bin/sh
# npm runs this to build a clone: after `npm ci`, before `npm pack`, and to install from a git URL.
set -eu

# There npm links its temporary clone into place, and then deletes it (npm/cli#8440).
if [ "${npm_config_global:-}" = true ] && [ -n "${_PACOTE_NO_PREPARE_:-}" ] &&
  [ "${npm_config_install_links:-}" != true ]; then
  echo 'hotfn: to install globally from a git URL, npm needs the flag --install-links.' >&2
  exit 1
fi

if [ ! -x node_modules/.bin/tsc ]; then
  npm ci --no-global --no-dry-run --prefix . --include=dev --ignore-scripts --no-audit --no-fund >&2
fi
npm run build >&2
