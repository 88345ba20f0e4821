# shellcheck shell=bash
# Ends a script at its first failure, and notes its commands and failures in the file $TRACE, which failure.ts reads.

set -o errexit -o errtrace -o pipefail
shopt -s inherit_errexit

# The bed sets this as the DEBUG trap. It runs before each of the script's own commands, so the notes also tell where a
# script hung or called exit. Its last argument keeps $_ as the script's last command left it.
# shellcheck disable=SC2016,SC2034
ON_COMMAND='note_start "$LINENO" "$BASH_COMMAND" "$_"'

# add_note FIELD...: the fields stand on a line each, and a note ends with a NUL.
add_note() {
  local IFS=$'\n'
  { printf '%s\0' "$*" >>"$TRACE"; } 2>/dev/null || true
}

note_start() {
  add_note start "$1" "$2"
}

# note_failure STATUS COMMAND STATUS...: the statuses at the end are those of the pipeline's parts.
note_failure() {
  # After `set +e`, a failure ends nothing.
  [[ $- == *e* ]] || return 0
  local IFS=' '
  local place="${BASH_SOURCE[1]##*/}:${BASH_LINENO[0]}"
  add_note failure "${BASH_LINENO[-1]}" "$BASH_SUBSHELL" "$1" "${*:3}" "${FUNCNAME[*]:1}" "$place" "$2"
}

trap 'note_failure "$?" "$BASH_COMMAND" "${PIPESTATUS[@]}"' ERR
