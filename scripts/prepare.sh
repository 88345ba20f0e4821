#!/bin/sh
# npm runs this for `npm pack`, and for an install from a git URL.
set -e
npm run --silent --global=false build

# For `npm install -g` from git, npm prepares its temporary clone with an inner install that inherits -g, and so links
# the clone into the prefix. The real install would unpack through that link, into a folder that is then deleted.
# shellcheck disable=SC2154 # npm sets both.
link="$npm_config_global_prefix/lib/node_modules/$npm_package_name"
case "$PWD" in
*/_cacache/tmp/git-clone*)
  if [ -z "$_PACOTE_NO_PREPARE_" ] && [ -L "$link" ] && [ "$(realpath "$link")" = "$(pwd -P)" ]; then
    rm "$link"
    mkdir "$link"
  fi
  ;;
esac
