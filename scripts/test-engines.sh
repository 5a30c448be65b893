#!/usr/bin/env bash
# Usage: [ENGINE=docker|podman] test-engines.sh [JEST_ARG...]
# Runs test/e2e and then test/engines on Debian 13's Docker and Podman, with the agent on Node 24.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
  echo "test-engines: $*" >&2
  exit 1
}
((EUID == 0)) || fail 'needs root'
[[ ${ENGINE:-} =~ ^(docker|podman|)$ ]] || fail "ENGINE must be docker or podman, not $ENGINE"

root=$(scripts/debian-root.sh trixie docker.io docker-cli docker-buildx docker-compose podman \
  iptables nftables iproute2 catatonit netavark aardvark-dns)
node=$(node -e 'require("./dist/engine").obtainInterpreter("node24", console.error).then(console.log)')

client=$(mktemp -d)
engine=
stop_engine() {
  [[ -z $engine ]] || scripts/private-engine.sh stop "$engine"
  engine=
}
trap 'stop_engine; rm -rf "$client"' EXIT
trap 'exit 130' INT TERM HUP

# That root's client, with buildx and Compose.
ln -s "$root/usr/bin/docker" "$node" "$client/"
ln -s "$root/usr/libexec/docker/cli-plugins" "$client/cli-plugins"
unset DOCKER_CONTEXT DOCKER_TLS_VERIFY
export PATH=$client:$PATH DOCKER_CONFIG=$client HOTFN_TEST_ROOT=$root HOTFN_OFFLINE=1

# Runs the files of a folder that the arguments pick, if they pick any.
run_tests() {
  local folder=$1 jest=(npx jest --config test/engines.config.js)
  shift
  [[ -n $("${jest[@]}" --listTests "$@" --selectProjects "$folder" | grep '\.test\.ts$') ]] || return 0
  ran=1
  "${jest[@]}" "$@" --selectProjects "$folder" || failed+=("test/$folder on $kind")
}

ran=
failed=()
for kind in ${ENGINE:-docker podman}; do
  export HOTFN_TEST_ENGINE=$kind
  # Podman builds by itself; buildx would pull a BuildKit image for it.
  if [[ $kind == podman ]]; then export DOCKER_BUILDKIT=0; fi
  engine=$(scripts/private-engine.sh start)
  export DOCKER_HOST=unix://$engine/docker.sock HOTFN_ENGINE_DIR=$engine
  docker info --format "test-engines: $kind {{.ServerVersion}}, {{.Driver}}, Node $(node --version)"
  run_tests e2e "$@"
  # These come last and run one at a time, since they put other images under the usual names.
  run_tests engines --runInBand "$@"
  stop_engine
done
[[ -n $ran ]] || fail "no test file matches $*"
((${#failed[@]} == 0)) || fail "failed: $(IFS=, && echo "${failed[*]}")"
