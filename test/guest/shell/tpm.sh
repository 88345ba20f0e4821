# shellcheck shell=bash

# Gives the guest a software TPM as /dev/tpmrm0, until the test ends.
start_tpm() {
  modprobe tpm_vtpm_proxy
  mkdir /run/tpm
  echo 'stop_tpm; rm -r /run/tpm' >>/work/undo
  cp /usr/bin/swtpm /work
  # Under emulation the device sometimes never appears, probably because the kernel gives up on a slow first answer.
  for _ in 1 2 3 4 5; do
    nice -n -20 /work/swtpm chardev --vtpm-proxy --tpm2 --tpmstate dir=/run/tpm --pid file=/run/tpm/pid --daemon \
      </dev/null >/work/swtpm.log 2>&1
    if timeout 20 sh -c 'until test -c /dev/tpmrm0; do sleep 1; done'; then return; fi
    stop_tpm
  done
  cat /work/swtpm.log >&2
  return 1
}

stop_tpm() {
  local pid
  # swtpm removes this file when it ends, which it also does by itself once the kernel has dropped it.
  pid=$(cat /run/tpm/pid 2>/dev/null) || return 0
  kill "$pid" 2>/dev/null || true
  await test ! -e "/proc/$pid/cwd"
}
