#!/bin/sh
# The first process of User-mode Linux. It adapts the disk, which was made for QEMU, and hands over to systemd.
set -e
export PATH=/usr/sbin:/usr/bin
: >/host/started

modules=/usr/lib/modules/$(uname -r)
mkdir -p "$modules" /share
mount --bind "/host/modules/$(uname -r)" "$modules"
mount --bind /host/share /share

# After a reboot the disk is adapted already, and fstab has what the test put there.
unit=/etc/systemd/system/uml-agent.service
if [ ! -e $unit ]; then
  echo '/dev/ubda / ext4 defaults 0 0' >/etc/fstab
  cp /host/uml-agent.sh /usr/local/lib/
  # pkexec closes every possible descriptor, which takes seconds at the usual limit.
  printf '%s\n' '[Service]' 'ExecStart=bash /usr/local/lib/uml-agent.sh' 'TasksMax=infinity' 'LimitNOFILE=4096' >$unit
  ln -s $unit /etc/systemd/system/multi-user.target.wants/

  # A daemon-reload reads every unit again and starts every generator, so those that no test needs are taken away. That
  # more than halves its time. The kernel has 64 serial ports, each with two device units.
  echo 'SUBSYSTEM=="tty", TAG-="systemd"' >/usr/lib/udev/rules.d/99-without-terminals.rules
  mkdir -p /etc/systemd/system-generators
  for name in debug getty gpt-auto hibernate-resume import integritysetup rc-local run ssh system-update sysv tpm2; do
    ln -s /dev/null "/etc/systemd/system-generators/systemd-$name-generator"
  done
  unneeded='initrd|ldconfig|[^/]*(pcr|tpm2|sysext|confext|firstboot|hibernate|bsod|battery|pstore|hwdb|importd|hostnamed)'
  unneeded="$unneeded|[^/]*(initctl|catalog|update-done|random-seed|quotacheck|soft-reboot|tmpfiles-clean|blk-availability)"
  find /usr/lib/systemd/system /etc/systemd/system ! -type d -regextype egrep -regex ".*/($unneeded)[^/]*" -delete
fi
exec /sbin/init
