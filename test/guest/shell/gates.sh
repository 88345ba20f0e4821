# shellcheck shell=bash
# These hold a step at a known point, so that a test decides what happens first.

# Makes each check of an ext4 create /work/checking, and then wait until /work/go exists.
slow_fsck() {
  cat >/usr/local/sbin/fsck.ext4 <<'END'
#!/bin/sh
touch /work/checking
until [ -e /work/go ]; do sleep 0.2; done
exec /usr/sbin/e2fsck "$@"
END
  chmod +x /usr/local/sbin/fsck.ext4
}

# slow_layers KIND...: while /work/hold-KIND exists, a stc-KIND-*.service does its work, creates /work/held, and stays
# activating.
slow_layers() {
  local kind folder
  for kind; do
    folder=/run/systemd/system/stc-$kind-.service.d
    mkdir -p "$folder"
    echo "rm -r $folder" >>/work/undo
    cat >"$folder/slow.conf" <<END
[Service]
ExecStartPost=sh -c 'while test -e /work/hold-$kind; do touch /work/held; sleep 0.2; done'
END
  done
  echo 'rm -f /work/hold-*; systemctl daemon-reload' >>/work/undo
  systemctl daemon-reload
}

# has_job PATTERN: whether a line of `systemctl list-jobs` matches.
has_job() { systemctl list-jobs --no-legend --full | grep -E -- "$1" >/dev/null; }

# in_background NAME COMMAND...: starts a command that outlasts the script. Its process ID goes to NAME.pid.
in_background() {
  local name=/work/$1
  shift
  rm -f "$name".{pid,status}
  (
    # Without job control, bash would start the command with SIGINT ignored.
    set -m
    "$@" >"$name.stdout" 2>"$name.stderr" &
    echo $! >"$name.pid"
    set +m
    status=0
    wait $! || status=$?
    echo "$status" >"$name.status"
  ) </dev/null >/dev/null 2>&1 &
  await test -s "$name.pid"
}

# outcome_of NAME: waits for such a command, and ends with its output and its status.
outcome_of() {
  await test -s "/work/$1.status"
  cat "/work/$1.stdout"
  cat "/work/$1.stderr" >&2
  return "$(<"/work/$1.status")"
}
