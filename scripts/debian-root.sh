#!/usr/bin/env bash
# Usage: debian-root.sh SUITE [PACKAGE...]
# Prints a folder that holds a minimal Debian with those packages, from this machine's own mirror.
# It is made once, and kept in the user's cache. Needs root.
set -euo pipefail
suite=$1
packages=$(IFS=, && echo "${*:2}")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/hotfn/debian
root=$cache/$suite-$(sha256sum <<<"$packages" | cut -c 1-12)

mirror() {
  # shellcheck disable=SC2016
  apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p
}

mkdir -p "$cache"
exec 9>"$root.lock"
flock 9
if [[ ! -d $root ]]; then
  "$(dirname "$0")/install-tools.sh" mmdebstrap
  [[ -n $(mirror) ]] || apt-get update >&2 || true
  if [[ -z $(mirror) ]]; then
    echo "hotfn: this machine's apt sources name no Debian mirror." >&2
    exit 1
  fi
  echo "hotfn: setting up Debian $suite in $root" >&2
  rm -rf --one-file-system "$root.new"
  # In a mount namespace of its own, an interrupted run leaves nothing mounted.
  unshare --mount mmdebstrap --quiet --variant=apt ${packages:+"--include=$packages"} \
    --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/man/*' \
    --dpkgopt='path-exclude=/usr/share/locale/*' "$suite" "$root.new" "$(mirror)" >&2
  mv "$root.new" "$root"
fi
echo "$root"
