#!/usr/bin/env bash
# A Docker engine that keeps all its state in one folder and has a network namespace of its own, so
# that its bridge and firewall rules never touch the host's. It has no route out. Needs root.
#
#   private-engine.sh start [DIR]      starts one, or starts DIR's again; prints DIR
#   private-engine.sh halt DIR         stops it, and keeps its images and containers
#   private-engine.sh restart DIR
#   private-engine.sh exec DIR CMD...  runs CMD in its network namespace
#   private-engine.sh stop DIR         removes its containers, stops it and deletes DIR
#
# Its DOCKER_HOST is unix://DIR/docker.sock. A new one is this machine's dockerd, unless
# HOTFN_TEST_ENGINE is docker or podman and HOTFN_TEST_ROOT is a Debian root that has it.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

fail() {
  echo "private-engine: $*" >&2
  exit 1
}

client() { docker --host "unix://$dir/docker.sock" "$@"; }

# `ip netns exec` would hide the cgroup mounts from the engine.
enter() { exec nsenter "--net=/run/netns/$namespace" "$@"; }

# Checking the command line rules out both a zombie and a pid that has been reused.
running() { [[ -s $dir/pid ]] && grep -qaF "$dir/data" "/proc/$(<"$dir/pid")/cmdline" 2>/dev/null; }

# Each of these writes an engine's settings, and sets `command`.
prepare_docker() {
  local features=
  [[ ! -L $dir/root ]] || features='"containerd-snapshotter": true'
  echo "{\"features\": {$features}}" >"$dir/daemon.json"
  rm -f "$dir/dockerd.pid"
  command=(dockerd --config-file "$dir/daemon.json" --host "unix://$dir/docker.sock"
    --data-root "$dir/data" --exec-root "$dir/run" --pidfile "$dir/dockerd.pid"
    --containerd-namespace "$namespace" --containerd-plugins-namespace "$namespace-plugins")
}

prepare_podman() {
  local files processes
  files=$(ulimit -Hn)
  processes=$(ulimit -Hu | sed s/unlimited/-1/)
  cat >"$dir/containers.conf" <<END
[containers]
# Podman would raise these, which a machine may forbid even to root.
default_ulimits = ["nofile=$files:$files", "nproc=$processes:$processes"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
[network]
firewall_driver = "iptables"
END
  command=(env "CONTAINERS_CONF=$dir/containers.conf" BUILDAH_RUNTIME=runc
    podman --root "$dir/data" --runroot "$dir/run" --tmpdir "$dir/tmp"
    system service --time 0 "unix://$dir/docker.sock")
}

start() {
  if running; then return; fi
  if [[ ! -e /run/netns/$namespace ]]; then
    ip netns add "$namespace" && (enter ip link set lo up) || return
  fi
  local command
  prepare_"$kind"
  if [[ -L $dir/root ]]; then
    # So that the engine, in its own mount namespace, sees a disk that a test mounts here later.
    mountpoint -q "$dir" || mount --bind --make-shared "$dir" "$dir" || return
    command=("$(dirname "$0")/in-root.sh" "$dir" "${command[@]}")
  fi
  # In a session of its own it outlives a Ctrl-C, which lets an agent remove its containers first.
  enter setsid "${command[@]}" >>"$dir/log" 2>&1 </dev/null &
  local pid=$! deadline=$((SECONDS + 60))
  echo "$pid" >"$dir/pid"
  while ((SECONDS < deadline)) && kill -0 "$pid" 2>/dev/null; do
    if [[ -S $dir/docker.sock ]] && client version >/dev/null 2>&1; then return; fi
    sleep 0.1
  done
  tail -n 15 "$dir/log" >&2
  return 1
}

halt() {
  running || return 0
  local deadline=$((SECONDS + 30))
  kill "$(<"$dir/pid")"
  while running; do
    ((SECONDS < deadline)) || kill -KILL "$(<"$dir/pid")" || true
    sleep 0.1
  done
}

stop() {
  if running; then
    # A swarm would replace the containers as they are removed.
    client swarm leave --force >/dev/null 2>&1 || true
    client ps --all --quiet | xargs -r docker --host "unix://$dir/docker.sock" rm --force \
      >/dev/null 2>&1 || true
  fi
  halt
  ip netns delete "$namespace" 2>/dev/null || true
  awk -v under="$dir/" 'index($2 "/", under) == 1 { print $2 }' /proc/mounts | sort -r |
    xargs -r umount --lazy || true
  rm -rf --one-file-system "$dir"
}

action=${1:-}
dir=${2:-}
((EUID == 0)) || fail 'needs root'
if [[ $action == start && -z $dir ]]; then
  # Not under TMPDIR: the paths of the engine's sockets must stay short.
  dir=$(mktemp -d /tmp/hotfn-engine.XXXXXX)
  echo "${dir##*/}" >"$dir/namespace"
  if [[ -n ${HOTFN_TEST_ENGINE:-} ]]; then
    echo "$HOTFN_TEST_ENGINE" >"$dir/kind"
    ln -s "$HOTFN_TEST_ROOT" "$dir/root"
  fi
fi
[[ -n $dir ]] || fail 'usage: start [DIR] | halt DIR | restart DIR | exec DIR CMD... | stop DIR'
[[ -f $dir/namespace ]] || fail "$dir is not the folder of a private engine"
dir=$(realpath "$dir")
namespace=$(<"$dir/namespace")
kind=docker
[[ ! -f $dir/kind ]] || kind=$(<"$dir/kind")

case $action in
  start)
    if ! start; then
      [[ -n ${2:-} ]] || stop
      fail 'the engine did not start'
    fi
    echo "$dir"
    ;;
  halt) halt ;;
  restart)
    halt
    start || fail 'the engine did not start'
    ;;
  exec) enter "${@:3}" ;;
  stop) stop ;;
  *) fail "unknown action $action" ;;
esac
