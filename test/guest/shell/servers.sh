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
  await smb_listens
}

# shellcheck disable=SC2016 # The dollar sign belongs to the password.
NAS_PASSWORD=' p,a s$w=ö"rd '

# serve_smb: starts Samba on the loopback, as `nas`. alice has "My Media" and "c$", and guests have "public".
# Her password is in the file `password`.
serve_smb() {
  grep -q nas /etc/hosts || echo '127.0.0.1 nas' >>/etc/hosts
  signed /work/media films
  signed /work/media/films
  signed /work/public
  chown -R alice /work/media
  echo "$NAS_PASSWORD" >/work/password
  set_smb_password "$NAS_PASSWORD"
  echo 'umount -alt cifs; systemctl stop smbd' >>/work/undo
  start_samba <<'END'
[global]
smb ports = 445 4455
map to guest = bad user
[My Media]
comment = Films and music
path = /work/media
read only = no
[c$]
path = /work/media
[public]
path = /work/public
guest ok = yes
[private]
path = /work/public
valid users = root
END
}

set_smb_password() { printf '%s\n' "$1" "$1" | smbpasswd -as alice >/dev/null; }

smb_listens() { grep -qi ':01BD 0*:0000 0A' /proc/net/tcp /proc/net/tcp6; }

# serve_nfs: exports /srv/backup to the guest itself.
serve_nfs() {
  grep -q nas /etc/hosts || echo '127.0.0.1 nas' >>/etc/hosts
  mount --mkdir -t tmpfs exported /srv/backup
  signed /srv/backup 'a b'
  signed '/srv/backup/a b'
  echo 'umount -aflt nfs,nfs4; exportfs -ua; systemctl stop nfs-server; umount /srv/backup' >>/work/undo
  systemctl start nfs-server
  exportfs -o rw,no_root_squash,fsid=8,no_subtree_check 127.0.0.1:/srv/backup '[::1]:/srv/backup'
}

# serve_ssh: root's key opens root@localhost, whose host key is known.
serve_ssh() {
  signed /work/files
  echo 'systemctl stop ssh' >>/work/undo
  systemctl start ssh
}

# password_is_nowhere PATH...: neither the journal nor a file below these holds alice's password.
password_is_nowhere() {
  journalctl --sync
  not grep -F -e "${NAS_PASSWORD:1:7}" <(journalctl --boot --all)
  not grep -rsF -e "${NAS_PASSWORD:1:7}" "$@"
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
