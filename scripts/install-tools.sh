#!/usr/bin/env bash
# Usage: install-tools.sh PACKAGE...
# Installs those of the Debian packages whose program is missing, without starting their services.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

has() { command -v "$1" >/dev/null; }

provided() {
  case $1 in
    apache2-utils) has htpasswd ;;
    apparmor) has apparmor_parser ;;
    # Images made from the host need the static build; the dynamic one has the same name.
    busybox-static) has busybox && ! ldd "$(command -v busybox)" >/dev/null 2>&1 ;;
    docker-cli) has docker ;;
    docker.io) has dockerd ;;
    e2fsprogs) has mke2fs ;;
    golang-go) has go ;;
    iproute2) has ip ;;
    nginx-light) has nginx ;;
    python3-*) /usr/bin/python3 -c "import ${1#python3-}" 2>/dev/null ;;
    openssh-server) has sshd ;;
    postgresql) has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null ;;
    python3) [[ -x /usr/bin/python3 ]] || { ! has apt-get && has python3; } ;;
    qemu-system-x86) has qemu-system-x86_64 ;;
    systemd) has systemd-analyze ;;
    *) has "$1" ;;
  esac
}

missing=()
for package in "$@"; do provided "$package" || missing+=("$package"); done
((${#missing[@]})) || exit 0

if ((EUID != 0)) || ! has apt-get; then
  echo "hotfn: these are missing: ${missing[*]}" >&2
  echo "On Debian or Ubuntu: sudo apt-get install ${missing[*]}" >&2
  exit 1
fi

echo "hotfn: installing ${missing[*]}" >&2
# Several runs may install at once, and each would remove the policy from under the other.
exec 9>/var/lock/hotfn-install-tools
flock 9
policy=/usr/sbin/policy-rc.d
log=$(mktemp)
temporary=("$log")
trap 'rm -f "${temporary[@]}"' EXIT
if [[ ! -e $policy ]]; then
  temporary+=("$policy")
  printf '#!/bin/sh\nexit 101\n' >"$policy"
  chmod +x "$policy"
fi

export DEBIAN_FRONTEND=noninteractive
# One unreachable source fails the update, although the others may hold all that is needed.
apt-get update >"$log" 2>&1 || true
if ! apt-get install -y --no-install-recommends -o DPkg::Lock::Timeout=120 "${missing[@]}" \
  >>"$log" 2>&1 </dev/null; then
  tail -n 30 "$log" >&2
  exit 1
fi
