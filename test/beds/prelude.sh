# shellcheck shell=bash
MEDIA=/run/media/system
MANAGER=${XDG_RUNTIME_DIR:+--user}

# `! command` would not end a script under `set -e`. A command that is missing, or that a signal ended, has not said no.
not() {
  local status=0
  "$@" || status=$?
  ((status > 0 && status < 124)) || { echo "should have failed, but gave status $status: $*" >&2; return 2; }
}

await() {
  local deadline=$((SECONDS + 90)) tries=0
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { echo "never true: $*" >&2; return 2; }
    # Under emulation, asking often takes the CPU from what is being waited for.
    if ((tries++ < 3)); then sleep 0.1; else sleep 0.5; fi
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
no_jobs() { local jobs; jobs=$(systemctl $MANAGER list-jobs --no-legend) && [ -z "$jobs" ]; }
options() { findmnt --nocanonicalize --noheadings --types noautofs --output OPTIONS --mountpoint "$1"; }

# show PATH PROPERTY [SUFFIX]: a property of the unit for a path.
show() { systemctl $MANAGER show --value -p "$2" -- "$(systemd-escape --path --suffix="${3:-mount}" "$1")"; }

# hold COMMAND...: runs it in the background, out of the way of the script's output, and sets HOLDER.
hold() { "$@" </dev/null >/dev/null 2>&1 & HOLDER=$!; }

# terminal COMMAND: runs it on a terminal that is fed from standard input.
terminal() { TERM=xterm script --quiet --return --command "$1" /dev/null; }

# loops_of FILE: each loop device, and 1 if it clears itself. Without an inode, losetup has matched only the path, which
# other private managers have too.
loops_of() { losetup -n -O NAME,AUTOCLEAR,BACK-INO -j "$1" | awk '$3 { print $1, $2 }'; }
images() { find "$PWD" -xdev -type f \( -name '*.img' -o -name '*.raw' \); }

# Whatever stc may have left: units, generated directories, and loop devices that no test attached.
leftovers() {
  ls "${XDG_RUNTIME_DIR:-/run}/systemd/transient" 2>/dev/null | grep -E '^stc-|mount$' || true
  ls -A $MEDIA 2>/dev/null || true
  images | while read -r image; do loops_of "$image"; done | grep ' 1$' || true
}
clean() { local left; left=$(leftovers); [ -z "$left" ] || { echo "left: $left" >&2; return 2; }; }
expect_clean() { await clean || clean; }

# luks DEVICE [LABEL]: a LUKS volume that the file `key` opens at once, with an ext4 inside unless LABEL is "-".
luks() {
  cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --luks2-keyslots-size 1M "$1" key >/dev/null
  if [ "$2" != - ]; then
    cryptsetup open -d key "$1" new && mkfs.ext4 -q -L "${2:-inside}" /dev/mapper/new && settle && cryptsetup close new
  fi
  settle
}

# mirror NAME DEVICE DEVICE: a running RAID 1.
mirror() { mdadm -q --create "/dev/md/$1" --level=1 --raid-devices=2 --assume-clean --bitmap=none --run "${@:2}" 2>/dev/null && settle; }

locked() { local mappings; mappings=$(dmsetup ls --target crypt) && [[ $mappings != *'('* ]]; }

# No mapping, no array, no key, and nothing else of ours.
closed() {
  dmsetup ls >/dev/null || return 2
  local left=$(set +o errexit; dmsetup ls | grep '('; grep ^md /proc/mdstat 2>/dev/null; ls /run/stc/keys 2>/dev/null; leftovers | grep -v ^stc-seen-)
  [ -z "$left" ] || { echo "left: $left" >&2; return 2; }
}

# disk FILE SCHEME PARTITION...: partitions of 8 MiB. Each is a type that systemd-id128 knows, then sfdisk's fields.
disk() {
  truncate -s $((8 * ($# - 2) + 2))M "$1"
  local partition type start=2048
  for partition in "${@:3}"; do
    type=${partition%%,*}
    [ "$2" = dos ] || type=$(systemd-id128 show --uuid "${type/ARCH/x86-64}" | awk 'END { print $NF }')
    echo "start=$start,size=8M,type=$type${partition#"${partition%%,*}"}"
    start=$((start + 16384))
  done | sfdisk -q --label "$2" "$1"
}

# put FILE NUMBER CONTENT: writes a file into such a partition.
put() { dd if="$3" of="$1" bs=1M seek=$((8 * $2 - 7)) conv=notrunc,sparse status=none; }

# fill FILE NUMBER LABEL [DIRECTORY]: an ext4 in such a partition.
fill() { rm -f part; truncate -s 8M part; mkfs.ext4 -q -L "$3" ${4:+-d "$4"} part; put "$1" "$2" part; }

# os DIRECTORY: the least that counts as an operating system.
os() {
  mkdir -p "$1"/{etc,usr/lib,home,srv,boot}
  printf 'ID=test\nPRETTY_NAME="Test OS"\n' >"$1/usr/lib/os-release"
  ln -s /usr/lib/os-release "$1/etc/os-release"
  echo 0123456789abcdef0123456789abcdef >"$1/etc/machine-id"
}

# mounts PATH: each mount at and below a path, with its label and whether it is writable.
mounts() {
  findmnt -rn -o TARGET,SOURCE,VFS-OPTIONS | while read -r target source flags; do
    case $target in "$1" | "$1"/*) echo ".${target#"$1"} $(blkid -p -o value -s LABEL "$source" 2>/dev/null || echo -) ${flags%%,*}" ;; esac
  done | sort
}
