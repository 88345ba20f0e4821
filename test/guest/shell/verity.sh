# shellcheck shell=bash

# verity_image FILE [PARTITION...]: a root partition, its verity partition, and any others. The contents of the two are
# also left in root.data and root.tree, and the root hash in root.hash.
verity_image() {
  local hash
  os root
  truncate -s 8M root.data
  mkfs.ext4 -q -b 4096 -L R -d root root.data
  veritysetup format root.data root.tree --root-hash-file root.hash >/dev/null
  hash=$(<root.hash)
  # The halves of the root hash are the UUIDs of the two partitions.
  disk "$1" gpt \
    "root-ARCH,uuid=$(hex_to_uuid "${hash:0:32}")" \
    "root-ARCH-verity,uuid=$(hex_to_uuid "${hash:32}")" \
    "${@:2}"
  put "$1" 1 root.data
  put "$1" 2 root.tree
}

hex_to_uuid() { echo "${1:0:8}-${1:8:4}-${1:12:4}-${1:16:4}-${1:20}"; }

# sign_root_hash NAME: a new certificate NAME.crt, and its signature of root.hash in NAME.p7s.
sign_root_hash() {
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$1" \
    -keyout "$1.key" -out "$1.crt" 2>/dev/null
  openssl smime -sign -nocerts -noattr -binary -in root.hash -inkey "$1.key" -signer "$1.crt" -outform der -out "$1.p7s"
}
