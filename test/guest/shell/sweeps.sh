# shellcheck shell=bash
# The guest's side of test/sweeps.

# cut_at HOW NUMBER COMMAND...: runs it with that step killed, hung up on or failing. Number 0 disturbs none.
cut_at() {
  local status=0
  CUT="$1 $2" NODE_OPTIONS='-r /usr/local/share/bed/guest/cut.cjs' "${@:3}" || status=$?
  # What a dead command has left to systemd is part of that command.
  await not compgen -G '/run/systemd/transient/stc-undo-*'
  await not compgen -G '/run/systemd/transient/stc-hold-[0-9]*'
  await not compgen -G '/run/systemd/transient/stc-space-run-*'
  return $status
}

# Prints what the observer of the sequences does not read: the units that systemd has from the tables, and the
# attribute of the directory under /mnt/a.
beside_the_state() {
  grep -sH '^Options=' /run/systemd/generator/mnt-*.mount || true
  compgen -G '/run/systemd/generator/systemd-cryptsetup@*' || true
  unshare --mount sh -c 'mount --bind /mnt /tmp && lsattr -d /tmp/a'
}

# A system whose /home and /srv are binds, so that --tree makes three mounts.
sweep_system() {
  system_in system '/var/home /home none bind' '/var/srv /srv none bind'
  mkdir -p system/{home,srv,var/home,var/srv}
  sequence_ext4 photos.img 3 -d system
}
