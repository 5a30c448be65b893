#!/usr/bin/env bash
# Usage: in-root.sh DIR CMD...
# Runs a private engine's CMD with DIR/root as its root, in a mount namespace of its own. /tmp is
# shared, because the agent and the engine must see a socket folder under the same path.
set -euo pipefail
[[ $1 == --unshared ]] || exec unshare --mount --propagation slave "$0" --unshared "$@"
dir=$2
root=$(realpath "$dir/root")

mount --bind "$root" "$root"
for folder in tmp dev sys; do mount --rbind "/$folder" "$root/$folder"; done
mount -t proc proc "$root/proc"
# Engines share the root, so each keeps what it writes outside it.
for folder in run var/lib var/tmp var/cache; do
  mkdir -p "$dir/mounts/$folder"
  mount --bind "$dir/mounts/$folder" "$root/$folder"
done
# compose.yml mounts the socket from its usual place.
ln -sf "$dir/docker.sock" "$root/run/docker.sock"

# A container cannot be started from inside a chroot.
busybox=$(realpath "$(command -v busybox)")
cd "$root"
pivot_root . mnt
"/mnt$busybox" umount -l /mnt
exec env -i PATH=/usr/sbin:/usr/bin HOME=/run "${@:3}"
