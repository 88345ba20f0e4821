# shellcheck shell=bash

# use_as HOW FOLDER: starts a process that keeps the mount of a folder busy, and holds no open file there. A "hidden"
# socket was bound by a relative path from a directory that its process has left, so nothing in /proc shows it.
# shellcheck disable=SC2016 # The variables are Perl's.
use_as() {
  local bind='use Socket; socket S, AF_UNIX, SOCK_STREAM, 0; bind S, pack_sockaddr_un'
  local -A holds=(
    [directory]='chdir $ARGV[0] or die'
    [socket]="$bind"' "$ARGV[0]/socket-$$" or die'
    [hidden]='chdir $ARGV[0] or die; '"$bind"' "socket-$$" or die; chdir "/"'
    [mapping]='open F, "+>$ARGV[0]/mapped" or die; syscall 9, 0, 4096, 1, 1, fileno F, 0; close F'
  )
  hold perl -e "${holds[$1]};"' $0 = "sleep"; sleep' "$2"
  await sh -c "test ! -e /proc/$HOLDER/cwd || grep -qx sleep /proc/$HOLDER/comm"
  test -e "/proc/$HOLDER/cwd"
}

# keep_busy FOLDER [HOW]: the same, until end_busy_processes or the end of the test.
keep_busy() {
  use_as "${2:-directory}" "$1" || return
  echo "$HOLDER" >>/work/busy
  echo end_busy_processes >>/work/undo
}

end_busy_processes() {
  local pid
  [ -e /work/busy ] || return 0
  while read -r pid; do
    kill "$pid"
    await test ! -e "/proc/$pid/cwd"
  done </work/busy
  rm /work/busy
}

# with_free_in_run KIB COMMAND...
with_free_in_run() {
  local status=0 size used
  read -r size used < <(df --output=size,used /run | tail -n 1)
  mount -o "remount,size=$((used + $1))k" /run
  "${@:2}" || status=$?
  mount -o "remount,size=${size}k" /run
  return $status
}
