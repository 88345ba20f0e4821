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

# luks DEVICE [LABEL]: a LUKS volume that the file `key` opens at once, with an ext4 inside unless LABEL is "-".
luks() {
  cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --luks2-keyslots-size 1M "$1" key
  if [ "$2" != - ]; then
    cryptsetup open -d key "$1" new && mkfs.ext4 -q -L "${2:-inside}" /dev/mapper/new && cryptsetup close new
  fi
  settle
}

# mirror NAME DEVICE DEVICE: a running RAID 1.
mirror() { mdadm -q --create "/dev/md/$1" --level=1 --raid-devices=2 --assume-clean --bitmap=none --run "${@:2}" 2>/dev/null && settle; }

locked() { ! dmsetup ls --target crypt | grep -q :; }

# No mapping, no array, no key, and nothing else of ours.
closed() {
  local left=$(dmsetup ls | grep : ; grep ^md /proc/mdstat 2>/dev/null; ls /run/stc/keys 2>/dev/null; leftovers | grep -v ^stc-seen-)
  [ -z "$left" ] || { echo "left: $left" >&2; return 2; }
}
