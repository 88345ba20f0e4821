# shellcheck shell=bash

# secret_vault FILE: a LUKS image with an ext4 labelled "inside". The file `key` holds its passphrase, "secret".
secret_vault() {
  printf secret >key
  chmod 600 key
  truncate -s 32M "$1"
  luks "$1" inside
}

# device_of FILE: the loop device that a file is attached to.
device_of() { losetup --noheadings --output NAME --associated "$1" | grep .; }

# label_at PATH: the label of the file system that is mounted there.
label_at() {
  blkid --probe --output value --match-tag LABEL "$(findmnt --noheadings --types noautofs --output SOURCE "$1")"
}

no_arrays() { ! grep -q ^md /proc/mdstat; }
