#!/usr/bin/env bash
# Usage: with-docker.sh [--optional] CMD...
# Runs CMD with a Docker engine: DOCKER_HOST's, the user's running one, or a private one that lasts
# as long as CMD and whose folder is HOTFN_ENGINE_DIR. With --optional, CMD runs even when no engine
# can be had, and sees HOTFN_NO_ENGINE=1.
# `with-docker.sh --install-only` installs what a private engine needs, if one would be started.
set -euo pipefail
scripts=$(cd "$(dirname "$0")" && pwd)

install_engine() {
  ((EUID == 0)) && command -v apt-get >/dev/null || return
  local packages=(docker.io iproute2 iptables busybox-static)
  [[ ! -d /sys/kernel/security/apparmor ]] || packages+=(apparmor)
  "$scripts/install-tools.sh" "${packages[@]}" || return
  # From Debian 13 on, the client is a package of its own.
  "$scripts/install-tools.sh" docker-cli
}

if [[ ${1:-} == --install-only ]]; then
  [[ -n ${DOCKER_HOST:-} ]] || docker version >/dev/null 2>&1 || install_engine
  exit
fi

optional=
if [[ ${1:-} == --optional ]]; then
  optional=1
  shift
fi
if (($# == 0)); then
  echo 'usage: with-docker.sh [--optional] CMD...' >&2
  exit 2
fi

engine=
child=
finish() {
  trap '' INT TERM HUP
  if [[ -n $child ]]; then
    kill "$child" 2>/dev/null || true
    wait "$child" || true
  fi
  [[ -z $engine ]] || "$scripts/private-engine.sh" stop "$engine"
}
trap finish EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM

start_private_engine() {
  install_engine || return
  echo 'hotfn: no Docker engine is running, so a private one is started for this command.' >&2
  engine=$("$scripts/private-engine.sh" start) || return
  unset DOCKER_CONTEXT DOCKER_TLS_VERIFY
  export DOCKER_HOST=unix://$engine/docker.sock HOTFN_ENGINE_DIR=$engine HOTFN_OFFLINE=1
}

if docker version >/dev/null 2>&1; then
  : # The client and hotfn find the same engine.
elif [[ -n ${DOCKER_HOST:-} ]]; then
  echo "hotfn: the docker client gets no answer from DOCKER_HOST ($DOCKER_HOST)." >&2
  echo 'Start that engine, or unset DOCKER_HOST.' >&2
  exit 1
elif ! start_private_engine; then
  echo 'hotfn: no Docker engine was found. Install one (https://docs.docker.com/engine/install/),' >&2
  echo 'check that `docker version` works for this user, or point DOCKER_HOST at one.' >&2
  [[ -n $optional ]] || exit 1
  export HOTFN_NO_ENGINE=1
fi

# In the background, because bash holds back its traps while a foreground command runs.
"$@" <&0 &
child=$!
status=0
wait "$child" || status=$?
child=
exit "$status"
