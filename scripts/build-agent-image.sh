#!/usr/bin/env bash
# Usage: build-agent-image.sh [TAG]
# Builds images/agent. With HOTFN_OFFLINE=1 it uses Node 24 from npm and this checkout's build.
set -euo pipefail
cd "$(dirname "$0")/.."
tag=${1:-hotfn/agent}

if [[ ${HOTFN_OFFLINE:-} != 1 ]]; then
  exec docker build --tag "$tag" --file images/agent/Dockerfile .
fi

docker image inspect hotfn/node24:latest >/dev/null 2>&1 || node dist/cli/main.js images build node24
{
  printf '%s\n' package.json LICENSE dist fdk/package.json fdk/dist images
  npm ls --omit=dev --all --parseable | sed -n "s|^$PWD/||p"
} | tar --create --hard-dereference --files-from - |
  docker build --tag "$tag" --file images/agent/Dockerfile --build-arg BASE=hotfn/node24:latest -
