# shellcheck shell=bash

# answer_prompts PATTERN COMMAND ANSWER...: runs a command on a terminal, and types the next answer each time that a
# line matches the pattern. It prints the screen, and has the command's status.
answer_prompts() {
  local pattern=$1 command=$2 answer count=0 status=0
  rm -f screen screen.tty screen.ended
  {
    for answer in "${@:3}"; do
      await prompt_is_ready "$pattern" $((++count))
      echo "$answer"
    done
    # The terminal would pass the end of its input on to the command.
    until test -e screen.ended; do sleep 0.2; done
  } | {
    terminal "tty >screen.tty; $command" >screen || status=$?
    touch screen.ended
    cat screen
    exit "$status"
  }
}

# prompt_is_ready PATTERN COUNT: a program prints its prompt and then turns the echo off, which drops earlier input.
prompt_is_ready() {
  (($(grep -c "$1" screen) >= $2)) && [[ $(stty --all --file "$(<screen.tty)") =~ [[:space:]]-echo[[:space:]] ]]
}
