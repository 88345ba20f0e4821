# Commands and flags come from --help, so they are always those of the installed version.

function __stc_flags
    set -l words (commandline -opc | string match -v -- '-*')
    $words[1] $words[2] --help 2>/dev/null | sed -nE 's/^ +(-[A-Za-z])?,? ?(--[a-z-]+=?)?\S* +(.*)/\1\t\3\n\2\t\3/p' | string match -- '-*'
end

function __stc_items
    set -l files /etc/stc.conf /etc/stc.conf.d/*.conf
    sed -nE 's/^\s*\[\w+\s+(\w+)\].*/\1/p' $files 2>/dev/null
    sed -nE 's/^\s*(\w\S*).*/\1/p' /etc/crypttab 2>/dev/null
end

for command in stc stcd
    complete -c $command -e
    complete -c $command -n 'string match -q -- "-*" (commandline -ct)' -a '(__stc_flags)'
end
complete -c stc -f -n __fish_use_subcommand -a '(stc --help | string replace -fr "^  ([a-z-]+) +" \'$1\'\t)'
complete -c stc -f -n '__fish_seen_subcommand_from start stop restart list' -a '(__stc_items)'
complete -c stc -n '__fish_seen_subcommand_from status check is-active is-failed cat reset-failed critical-chain dot plot' \
    -a '(__stc_items; findmnt --list --noheadings --output TARGET; lsblk --list --noheadings --output PATH)'
complete -c stc -n '__fish_seen_subcommand_from mount umount run' \
    -a '(findmnt --list --noheadings --output TARGET; lsblk --list --noheadings --output PATH)'
