# shellcheck shell=bash

# Exports /work/srv, read-only, to the guest itself.
export_nfs() {
  systemctl start nfs-server
  exportfs -o ro,fsid=7,no_subtree_check localhost:/work/srv
}

# Starts Samba with the smb.conf that is on standard input, and waits until it listens on port 445.
start_samba() {
  cat >/etc/samba/smb.conf
  systemctl start smbd
  await grep -i :01BD /proc/net/tcp /proc/net/tcp6
}

# A FUSE mount at /mnt/fuse, which holds far.img.
mount_fuse() {
  truncate -s 48M fuse.ntfs
  mkntfs -FQq fuse.ntfs 2>/dev/null
  mkdir /mnt/fuse
  ntfs-3g /work/fuse.ntfs /mnt/fuse
  pgrep -n ntfs-3g >fuse.pid
  echo "kill -CONT $(<fuse.pid)" >>undo
  image /mnt/fuse/far.img far
}

# Stops its daemon, so that each access hangs.
freeze_fuse() {
  kill -STOP "$(</work/fuse.pid)"
  # For one second the kernel still answers from its cache.
  sleep 2
}
