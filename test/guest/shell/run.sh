# shellcheck shell=bash
# For the tests of stc run.

# start_run NAME ARGUMENT...: starts stc run with a command that lasts until `end_run NAME`. Sets RUN to its PID.
start_run() {
  rm -f "/work/$1".*
  # shellcheck disable=SC2016 # The inner shell expands it.
  env --default-signal stc run "${@:2}" -- \
    sh -c 'echo "$STC_WHERE" >"$0.where"; until [ -e "$0.end" ]; do sleep 0.1; done' "/work/$1" \
    </dev/null >"/work/$1.output" 2>&1 &
  RUN=$!
  echo "$RUN" >"/work/$1.pid"
  await test -s "/work/$1.where"
}

# end_run NAME: lets its command end, and has the status of stc run.
end_run() {
  touch "/work/$1.end"
  wait "$(<"/work/$1.pid")"
}

# status_of COMMAND...: prints its status, and sends its output to standard error.
status_of() {
  local status=0
  "$@" >&2 || status=$?
  echo "$status"
}

# Nothing of stc run is left, also none of its private places.
run_is_gone() {
  closed && nothing_left "$(ls /run/stc/mounts 2>/dev/null)"
}

# runnable_system FOLDER LINE...: as system_in, with this machine's shell and a few of its programs.
runnable_system() {
  local program
  system_in "$@"
  mkdir -p "$1"/{dev,sys,run,tmp}
  ln -s usr/bin "$1/bin"
  for program in /usr/bin/{sh,cat,ls,getent,sleep}; do
    # shellcheck disable=SC2046 # Each path is a word.
    cp -L --parents "$program" $(ldd "$program" | grep -o '/[^ ]*') "$1"
  done
}

# arm_program FILE: writes a program for 64-bit ARM that only exits with status 0.
arm_program() {
  local header=7f454c460201010000000000000000000200b7000100000078004000000000004000000000000000000000000000000000000000400038000100000000000000
  local segment=0100000005000000000000000000000000004000000000000000400000000000840000000000000084000000000000000000010000000000
  local code=000080d2a80b80d2010000d4
  node -e 'process.stdout.write(Buffer.from(process.argv[1], "hex"))' "$header$segment$code" >"$1"
  chmod +x "$1"
}

# install_package NAME: installs one of the packages that lie in the guest's image, until the test ends.
install_package() {
  local files=("/usr/local/share/packages/$1"/*.deb)
  dpkg --install "${files[@]}" >&2
  echo "dpkg --purge $(basename -a "${files[@]}" | cut -d_ -f1 | xargs)" >>/work/undo
}

# strangers_files FOLDER: a home directory of the user 1234, and a file of the user 77.
strangers_files() {
  mkdir -p "$1/private"
  echo diary >"$1/private/file"
  chmod 700 "$1/private"
  chown -R 1234:1234 "$1"
  install -o 77 -g 77 /dev/null "$1/other"
}

# The guest's own Debian on LUKS and LVM, as its installer lays it out. Sets DISK to the loop device.
debian_on_luks() {
  partitioned debian.img 1500M gpt ,100M,L ,,L
  printf secret >key
  luks "${DISK}p2" -
  cryptsetup open -d key "${DISK}p2" made
  group_on /dev/mapper/made debian root:1300M
  mkfs.ext4 -q "${DISK}p1"
  mkfs.ext4 -q /dev/debian/root
  settle
  mount --mkdir /dev/debian/root /mnt/new
  tar -C / --one-file-system --exclude={./work,./boot/*,./usr/lib/modules,./usr/local,./usr/share/{doc,man,locale}} -c . |
    tar -C /mnt/new -x
  printf '%s\n' '/dev/mapper/debian-root / ext4 defaults 0 1' "UUID=$(uuid_of "${DISK}p1") /boot ext4 defaults 0 2" >/mnt/new/etc/fstab
  echo "sda3_crypt UUID=$(uuid_of "${DISK}p2") none luks" >/mnt/new/etc/crypttab
  # An initramfs without modules is built in seconds.
  mkdir -p /mnt/new/usr/lib/modules/1.0
  touch /mnt/new/usr/lib/modules/1.0/modules.{order,builtin,builtin.modinfo}
  printf '%s\n' MODULES=list COMPRESS=gzip >/mnt/new/etc/initramfs-tools/conf.d/quick
  cp -r /usr/local/share/packages/cryptsetup-initramfs /mnt/new/srv/packages
  (cd /mnt/new/srv/packages && describe_packages >Packages)
  rm -rf /mnt/new/etc/apt/sources.list.d/*
  echo 'deb [trusted=yes] file:/srv/packages ./' >/mnt/new/etc/apt/sources.list
  umount /mnt/new
  mount "${DISK}p1" /mnt/new
  printf 'CONFIG_RD_%s=y\n' GZIP >/mnt/new/config-1.0
  touch /mnt/new/{vmlinuz,initrd.img}-1.0
  umount /mnt/new
  shelve_disks
  DISK=$(loop -P debian.img)
}

# Prints the index that makes the packages in this directory a repository.
describe_packages() {
  local file
  for file in *.deb; do
    dpkg-deb --field "$file"
    printf '%s\n' "Filename: ./$file" "Size: $(stat -c %s "$file")" "SHA256: $(sha256sum <"$file" | cut -d' ' -f1)" ''
  done
}
