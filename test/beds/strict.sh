# shellcheck shell=bash
# Ends a script at its first failure, and notes where that was in the files $TRACE.*, which failure.ts reads.

set -o errexit -o errtrace -o pipefail
shopt -s inherit_errexit

# The bed sets this as the DEBUG trap. It runs before each of the script's own commands, so the note also tells where a
# script hung or called exit.
# shellcheck disable=SC2016,SC2034
ON_COMMAND='note_start "$LINENO" "$BASH_COMMAND"'

note_start() {
  [[ $2 == note_failure* ]] || { printf '%s\n%s' "$1" "$2" >"$TRACE.started"; } 2>/dev/null || true
}

# note_failure COMMAND STATUS...: the statuses are those of the pipeline's parts.
note_failure() {
  local place=
  if ((${#FUNCNAME[@]} > 1)); then place="${FUNCNAME[1]} (${BASH_SOURCE[1]##*/}:${BASH_LINENO[0]})"; fi
  { printf '%s\n%s\n%s' "${*:2}" "$place" "$1" >"$TRACE.failed"; } 2>/dev/null || true
}

trap 'note_failure "$BASH_COMMAND" "${PIPESTATUS[@]}"' ERR
