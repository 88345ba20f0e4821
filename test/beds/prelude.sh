MEDIA=/run/media/system
MANAGER=${XDG_RUNTIME_DIR:+--user}

# `! command` would not end a script under `set -e`.
not() { if "$@"; then echo "should have failed: $*" >&2; return 2; fi; }

await() {
  local deadline=$((SECONDS + 90))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { echo "never true: $*" >&2; return 2; }
    sleep 0.1
  done
}

settle() { if [ -S /run/udev/control ]; then udevadm settle; fi; }

# image FILE [LABEL [MKFS-OPTION...]]: a small ext4.
image() { truncate -s 24M "$1" && mkfs.ext4 -qF ${2:+-L "$2"} "${@:3}" "$1"; }

# loop FILE [LOSETUP-OPTION...]: prints the device.
loop() { losetup --find --show "$@" && settle; }

# These read mountinfo alone, and so trigger no automount.
mounted() { findmnt --nocanonicalize --types noautofs --mountpoint "$1" >/dev/null; }
armed() { findmnt --nocanonicalize --types autofs --mountpoint "$1" >/dev/null; }
idle() { armed "$1" && ! mounted "$1"; }
options() { findmnt --nocanonicalize --noheadings --types noautofs --output OPTIONS --mountpoint "$1"; }

# show PATH PROPERTY [SUFFIX]: a property of the unit for a path.
show() { systemctl $MANAGER show --value -p "$2" -- "$(systemd-escape --path --suffix="${3:-mount}" "$1")"; }

# hold COMMAND...: runs it in the background, out of the way of the script's output, and sets HOLDER.
hold() { "$@" </dev/null >/dev/null 2>&1 & HOLDER=$!; }

# terminal COMMAND: runs it on a terminal that is fed from standard input.
terminal() { TERM=xterm script --quiet --return --command "$1" /dev/null; }

# Whatever stc may have left: units, generated directories, and loop devices that no test attached.
leftovers() {
  ls "${XDG_RUNTIME_DIR:-/run}/systemd/transient" 2>/dev/null | grep -E '^stc-|mount$' || true
  ls -A $MEDIA 2>/dev/null || true
  find "$PWD" -xdev -type f \( -name '*.img' -o -name '*.raw' \) -exec losetup -n -O AUTOCLEAR,BACK-FILE -j {} \; |
    grep '^ *1' || true
}
clean() { [ -z "$(leftovers)" ]; }
expect_clean() { await clean || { leftovers >&2; return 2; }; }
