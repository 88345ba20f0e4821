# shellcheck shell=bash

# Installs stcd's rule and units from the npm package, until the test ends.
install_stcd() {
  local data=/usr/local/lib/node_modules/stc/data
  cat >>/work/undo <<END
systemctl disable --now stcd.path stcd.service
rm /etc/systemd/system/stcd.* /run/stcd.pending
END
  cp "$data/90-stcd.rules" /etc/udev/rules.d
  cp "$data"/stcd.{path,service} /etc/systemd/system
  udevadm control --reload
  systemctl enable stcd.service
  systemctl start stcd.path
}

# Whether udev and stcd have nothing more to do.
stcd_is_done() { settle && [ ! -e /run/stcd.pending ] && no_jobs; }
