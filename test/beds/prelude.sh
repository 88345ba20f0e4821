# shellcheck shell=bash
# The functions that every script has, in every bed.

MEDIA=/run/media/system
# systemctl's flag for the bed's manager. The private manager is a user's, and a guest's is the system's.
MANAGER=${XDG_RUNTIME_DIR:+--user}

# --- Running commands

# not COMMAND...: fails unless the command does. `! command` would not end a script under `set -e`. A command that is
# missing, or that a signal ended, has not said no.
not() {
  local status=0
  "$@" || status=$?
  if ((status == 0 || status >= 124)); then
    echo "should have failed, but gave status $status: $*" >&2
    return 2
  fi
}

# await COMMAND...: repeats it until it succeeds, for at most 90 seconds.
await() {
  local deadline=$((SECONDS + 90)) tries=0
  until "$@" >/dev/null 2>&1; do
    if ((SECONDS >= deadline)); then
      echo "never true: $*" >&2
      return 2
    fi
    # Under emulation, asking often takes the CPU from what is being waited for.
    if ((tries++ < 3)); then sleep 0.1; else sleep 0.5; fi
  done
}

# Waits for udev, in a bed that has it.
settle() {
  if [ -S /run/udev/control ]; then udevadm settle; fi
}

# deactivate [GROUP]: udev starts a service that activates a new volume group, and that must not come last.
deactivate() {
  settle
  await not lvm_is_activating
  vgchange -qan "$@"
}

lvm_is_activating() {
  [ -n "$(systemctl list-units --no-legend --state=activating,active 'lvm-activate-*')" ]
}

# hold COMMAND...: runs it in the background, out of the way of the script's output, and sets HOLDER to its PID.
hold() {
  "$@" </dev/null >/dev/null 2>&1 &
  # shellcheck disable=SC2034 # The tests read it.
  HOLDER=$!
}

# terminal COMMAND: runs it on a terminal that is fed from standard input.
terminal() {
  TERM=xterm script --quiet --return --command "$1" /dev/null
}

# --- Mounts and units. findmnt reads only mountinfo here, and so triggers no automount.

# mounted PATH: a file system is mounted there.
mounted() {
  findmnt --nocanonicalize --types noautofs --mountpoint "$1" >/dev/null
}

# armed PATH: an automount is set up there.
armed() {
  findmnt --nocanonicalize --types autofs --mountpoint "$1" >/dev/null
}

# idle PATH: an automount is set up there, and its file system is not mounted.
idle() {
  armed "$1" && ! mounted "$1"
}

# options PATH: prints the options of the mount.
options() {
  findmnt --nocanonicalize --noheadings --types noautofs --output OPTIONS --mountpoint "$1"
}

# mounts PATH: prints each mount at and below a path, with its label and whether it is writable.
mounts() {
  local target source flags label
  findmnt -rn -o TARGET,SOURCE,VFS-OPTIONS | while read -r target source flags; do
    [[ $target == "$1" || $target == "$1"/* ]] || continue
    label=$(blkid -p -o value -s LABEL "$source" 2>/dev/null || echo -)
    echo ".${target#"$1"} $label ${flags%%,*}"
  done | sort
}

# show PATH PROPERTY [SUFFIX]: prints a property of the unit for a path.
show() {
  systemctl ${MANAGER:+"$MANAGER"} show --value -p "$2" -- "$(systemd-escape --path --suffix="${3:-mount}" "$1")"
}

no_jobs() {
  local jobs
  jobs=$(systemctl ${MANAGER:+"$MANAGER"} list-jobs --no-legend) && [ -z "$jobs" ]
}

# --- What is left behind

# Prints the image files below the working directory.
images() {
  find "$PWD" -xdev -type f \( -name '*.img' -o -name '*.raw' \)
}

# loops_of FILE: prints each loop device, and 1 if it clears itself. Without an inode, losetup has matched only the
# path, which other private managers have too.
loops_of() {
  losetup -n -O NAME,AUTOCLEAR,BACK-INO -j "$1" | awk '$3 { print $1, $2 }'
}

# Prints whatever stc may have left: units, generated directories, and loop devices that no test attached.
leftovers() {
  local image transient=${XDG_RUNTIME_DIR:-/run}/systemd/transient
  find "$transient" -maxdepth 1 \( -name 'stc-*' -o -name '*mount' \) -printf '%f\n' 2>/dev/null | sort || true
  ls -A "$MEDIA" 2>/dev/null || true
  images | while read -r image; do loops_of "$image"; done | grep ' 1$' || true
}

# nothing_left TEXT: fails unless the text is empty, and then shows it.
nothing_left() {
  if [ -n "$1" ]; then
    echo "left: $1" >&2
    return 2
  fi
}

# There are no leftovers now.
clean() {
  nothing_left "$(leftovers)"
}

# There are no leftovers soon. await hides the output, so the second call tells what stayed.
expect_clean() {
  await clean || clean
}

# No encrypted volume is open.
locked() {
  local mappings
  mappings=$(dmsetup ls --target crypt) && [[ $mappings != *'('* ]]
}

# There is no mapping, no array, no key, and nothing else of ours.
closed() {
  local mappings
  mappings=$(dmsetup ls) || return 2
  nothing_left "$(
    grep '(' <<<"$mappings" || true
    grep ^md /proc/mdstat 2>/dev/null || true
    ls /run/stc/keys 2>/dev/null || true
    leftovers | grep -v ^stc-seen- || true
  )"
}

# --- Fixtures

# image FILE [LABEL [MKFS-OPTION...]]: makes a small ext4.
image() {
  truncate -s 24M "$1" && mkfs.ext4 -qF ${2:+-L "$2"} "${@:3}" "$1"
}

# loop FILE [LOSETUP-OPTION...]: attaches a loop device, and prints it.
loop() {
  losetup --find --show "$@" && settle
}

# format_unpartitioned DEVICE COMMAND...: repeats a command that gives a device a random first sector until that cannot
# pass for a partition table. User-mode Linux knows Acorn's, which only a checksum of one byte identifies. A
# sector that ends as a DOS boot sector does, in 170, is never taken for one.
format_unpartitioned() {
  # shellcheck disable=SC2016 # It is awk's.
  local has_checksum='{ last = $1; sum += $1 } END { exit (sum - last + 42) % 256 != last || last == 170 }'
  "${@:2}" || return
  while od -An -v -tu1 -N512 -w1 "$1" | awk "$has_checksum"; do "${@:2}" || return; done
}

# luks DEVICE [LABEL]: makes a LUKS volume that the file `key` opens at once, with an ext4 inside unless LABEL is "-".
luks() {
  format_unpartitioned "$1" \
    cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --luks2-keyslots-size 1M "$1" key >/dev/null
  if [ "$2" != - ]; then
    cryptsetup open -d key "$1" new
    mkfs.ext4 -q -L "${2:-inside}" /dev/mapper/new
    settle
    cryptsetup close new
  fi
  settle
}

# mirror NAME DEVICE DEVICE: makes a running RAID 1.
mirror() {
  mdadm -q --create "/dev/md/$1" --level=1 --raid-devices=2 --assume-clean --bitmap=none --run "${@:2}" 2>/dev/null &&
    settle
}

# disk FILE SCHEME PARTITION...: makes partitions of 8 MiB. Each is a type that systemd-id128 knows, then sfdisk's
# fields.
disk() {
  local partition type fields start=2048
  truncate -s $((8 * ($# - 2) + 2))M "$1"
  for partition in "${@:3}"; do
    type=${partition%%,*}
    fields=${partition#"$type"}
    [ "$2" = dos ] || type=$(systemd-id128 show --uuid "${type/ARCH/x86-64}" | awk 'END { print $NF }')
    echo "start=$start,size=8M,type=$type$fields"
    start=$((start + 16384))
  done | sfdisk -q --label "$2" "$1"
}

# put FILE NUMBER CONTENT: writes a file into such a partition.
put() {
  dd if="$3" of="$1" bs=1M seek=$((8 * $2 - 7)) conv=notrunc,sparse status=none
}

# fill FILE NUMBER LABEL [DIRECTORY]: makes an ext4 in such a partition.
fill() {
  rm -f part
  truncate -s 8M part
  mkfs.ext4 -q -L "$3" ${4:+-d "$4"} part
  put "$1" "$2" part
}

# os DIRECTORY: makes the least that counts as an operating system.
os() {
  mkdir -p "$1"/{etc,usr/lib,home,srv,boot}
  printf 'ID=test\nPRETTY_NAME="Test OS"\n' >"$1/usr/lib/os-release"
  ln -s /usr/lib/os-release "$1/etc/os-release"
  echo 0123456789abcdef0123456789abcdef >"$1/etc/machine-id"
}
