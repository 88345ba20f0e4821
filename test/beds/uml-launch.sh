#!/bin/sh
# uml-launch.sh KERNEL SHARE FOLDER PARAMETER...: runs User-mode Linux. The caller gives it a mount namespace of its own.
kernel=$1 share=$2 folder=$3
shift 3
exec >>"$folder/console.log" 2>&1
trap ': >"$folder/ended"' EXIT
set -e

# The guest sees only $folder/host of this machine.
mount -o bind,ro "$share" "$folder/host/share"
mount -o bind,ro "$kernel/usr/lib/uml/modules" "$folder/host/modules"

# The kernel needs its own, newer C library, and panics if it is started through that library's ld.so. After this mount
# the machine's own programs no longer start.
mount -o bind,ro "$kernel/usr/lib/x86_64-linux-gnu" /usr/lib/x86_64-linux-gnu

# The guest's memory is a file in TMPDIR.
TMPDIR=/dev/shm "$kernel/usr/bin/linux.uml" "$@"
