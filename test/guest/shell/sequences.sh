# shellcheck shell=bash
# The guest's side of the generated sequences. test/sequences/world.ts describes the same disks and places.

# sequence_ext4 FILE DIGIT [MKFS-OPTION...]: a file system whose UUID starts with eight of that digit.
sequence_ext4() {
  mkfs.ext4 -qF -U "$2$2$2$2$2$2$2$2-0000-4000-8000-000000000000" -d tree -E lazy_itable_init=0 "${@:3}" "$1"
}

# sequence_luks FILE DIGIT: such a file system in a LUKS volume, whose UUID starts the same.
sequence_luks() {
  luks "$1" -
  cryptsetup luksUUID -q --uuid "$2$2$2$2$2$2$2$2-1111-4000-8000-000000000000" "$1"
  cryptsetup open -d key "$1" new
  sequence_ext4 /dev/mapper/new "$2"
  settle
  cryptsetup close new
}

# sequence_fixtures FOLDER: makes the files of which each sequence gets a copy.
sequence_fixtures() (
  mkdir -p "$1"/{tree,folder}/{in,sub}
  cd "$1" || exit
  # Each disk holds a system for --tree, which must leave out this line of its fstab.
  mkdir tree/{etc,usr}
  echo '/dev/loop41 /in ext4 defaults' >tree/etc/fstab
  printf secret >key
  printf guess >wrong-key
  truncate -s 4M clean.img dirty.img photos.img pair.img journal.img
  truncate -s 12M vault.img safe.img
  truncate -s 2M inner.raw
  mkfs.ext2 -q inner.raw
  sequence_ext4 clean.img 1
  sequence_ext4 dirty.img 2
  sequence_ext4 photos.img 3
  journal=$(loop journal.img)
  mkfs.ext4 -q -b 1024 -O journal_dev "$journal"
  sequence_ext4 pair.img 6 -b 1024 -J "device=$journal"
  losetup -d "$journal"
  sequence_luks vault.img 4
  sequence_luks safe.img 5
  # Even a read-only mount writes to a file system whose journal needs recovery.
  debugfs -w -R 'feature needs_recovery' dirty.img
  debugfs -w -R 'feature needs_recovery' photos.img
  qemu-img convert -O qcow2 inner.raw inner.qcow2
  rm -r tree
  cp /etc/fstab fstab
  cat >save-state <<'END'
test "$(findmnt --noheadings --output FSTYPE --mountpoint "$1")" = tmpfs || exit 0
echo state >"$1/saved" && echo "$1/saved" >>/work/saves
END
  cat >ctrl-c.cjs <<'END'
const { prototype } = require("net").Socket;
const { write } = prototype;
let left = Number(process.env.MESSAGES);
delete process.env.NODE_OPTIONS;
prototype.write = function (...data) {
  const result = write.apply(this, data);
  if (--left === 0) process.kill(process.pid, "SIGINT");
  return result;
};
END
)

# Sets up what every sequence starts from. reset_guest takes it down.
begin_sequence() {
  local fixtures=/var/cache/sequences
  [ -e $fixtures/ctrl-c.cjs ] || sequence_fixtures $fixtures >/dev/null 2>&1
  cp -r $fixtures/. /work
  mkdir -p /mnt/a/in /mnt/b
  printf '%s\n' '[Unit]' 'RequiresMountsFor=%f' '[Service]' 'Type=oneshot' 'RemainAfterExit=yes' 'ExecStart=true' \
    'ExecStop=-sh /work/save-state %f' >/run/systemd/system/needs@.service
  printf '%s\n' '. /usr/local/share/bed/guest/sequences.sh' 'observe >/dev/shm/observed' >/work/save-observation
  echo undo_sequence >>/work/undo
  losetup /dev/loop41 /work/clean.img
  losetup /dev/loop42 /work/dirty.img
  losetup /dev/loop44 /work/vault.img
  mkdir -p /work/files/{in,sub}
  chown -R alice /work/files
  set_smb_password secret
  start_sequence_server
  settle
}

start_sequence_server() {
  printf '%s\n' '[files]' 'path = /work/files' 'read only = no' | start_samba
}

undo_sequence() {
  end_busy_processes
  systemctl stop 'needs@*' 'mnt-*.automount' 'systemd-cryptsetup@*'
  umount -alt cifs
  systemctl stop smbd
  rm -rf /run/systemd/system/needs@.service /etc/{fs,crypt}tab.stc-backup /run/stc/keys
  cp /work/fstab /etc/fstab
  if compgen -G '/run/systemd/generator/mnt-*' || compgen -G '/run/systemd/generator/systemd-cryptsetup@*'; then
    rm -f /etc/crypttab
    systemctl daemon-reload
  fi
}

# ctrl_c_after NUMBER COMMAND...: the command gets SIGINT just after that many messages to the manager.
ctrl_c_after() { MESSAGES=$1 NODE_OPTIONS='-r /work/ctrl-c.cjs' "${@:2}"; }

# with_immutable_fstab COMMAND...
with_immutable_fstab() {
  local status=0
  chattr +i /etc/fstab
  "$@" || status=$?
  chattr -i /etc/fstab
  return $status
}

# set_fstab_line LINE: puts it in the place of the lines for its mount point, as an administrator would.
set_fstab_line() {
  local where
  read -r _ where _ <<<"$1"
  sed -i "\\|^\S*\s\+$where\s|d" /etc/fstab
  echo "$1" >>/etc/fstab
}

# boot_with LINE: starts what a boot would start for this line of fstab alone, and accesses its mount point.
boot_with() {
  local where link
  read -r _ where _ <<<"$1"
  systemctl stop 'mnt-*mount' 'systemd-cryptsetup@*'
  printf '%s\n' "$(</work/fstab)" "$1" >/etc/fstab
  systemctl daemon-reload
  start_sequence_server
  for link in /run/systemd/generator/{local,remote}-fs.target.{wants,requires}/mnt-*; do
    [ ! -L "$link" ] || timeout 30 systemctl start "${link##*/}" || return
  done
  timeout 30 ls "$where/"
}

# Adds to REACHABLE each mount point whose files can be listed without triggering an automount.
reachable_mounts() {
  local id parent where rest path current next
  local -A parents=() places=() types=()
  while read -r id parent _ _ where rest; do
    [[ $where == /mnt/* ]] || continue
    rest=${rest#* - }
    parents[$id]=$parent places[$id]=$where types[$id]=${rest%% *}
  done <<<"$(</proc/self/mountinfo)"
  for path in "${places[@]}"; do
    current=
    while true; do
      next=
      for id in "${!places[@]}"; do
        parent=${parents[$id]}
        [[ ${places[$parent]:+$parent} == "$current" && $path/ == "${places[$id]}"/* ]] || continue
        if [[ -z $next || ${#places[$id]} -lt ${#places[$next]} ]]; then next=$id; fi
      done
      [[ -n $next ]] || break
      current=$next
    done
    [[ ${places[$current]} != "$path" || ${types[$current]} == autofs ]] || REACHABLE+=("$path")
  done
}

# Prints lines of the form PATH:TEXT, which test/sequences/observe.ts reads. It starts only four processes.
observe() {
  local place REACHABLE=() notes=()
  printf units:
  systemctl list-units --all --output=json {mnt,work,stc,run-stc}-'*' 'needs@*' 'systemd-fsck@*' 'systemd-cryptsetup@*' smbd.service
  reachable_mounts
  for place in "${REACHABLE[@]}"; do notes+=("$place"/note-* "$place"/saved); done
  grep -sH '' /proc/self/mountinfo /etc/{fs,crypt}tab /work/saves /proc/[0-9]*/comm "${notes[@]}" \
    /sys/block/{loop,dm-}*/{dev,loop/backing_file,dm/name,dm/uuid,slaves/*/dev} \
    /etc/stc/credentials/* /etc/systemd/system/mnt-*.d/* \
    /run/systemd/{transient,generator}/{mnt-*mount,stc-*,run-stc-*} || true
  # A write that is still in the page cache would be blamed on a later step.
  blockdev --flushbufs /dev/loop4[124]
  find /work/*.img /run/stc /run/udev/rules.d/*stc* /var/tmp/stc* /etc/.*stc* -xdev -maxdepth 2 \
    -printf 'file:%y %T@ %p\n' 2>/dev/null || true
}
