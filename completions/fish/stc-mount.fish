function __stc_sources
    lsblk --list --noheadings --output PATH 2>/dev/null
    for tag in LABEL UUID PARTLABEL PARTUUID
        if test -d /run/udev/data
            lsblk -lno $tag
        else
            blkid -o value -s $tag
        end 2>/dev/null | string trim | string replace -fr '^(.)' $tag'=$1'
    end
end

for command in stc-mount stc-umount
    complete -c $command -e
    complete -c $command -a '(__stc_sources)'
    complete -c $command -s R -l recursive -d 'Unmount what is below or depends on it too'
    complete -c $command -l eject -d 'Unmount the whole disk, and power it off'
    complete -c $command -l forget -d 'Also remove the lines that --persist wrote'
    complete -c $command -l fstab -rF -d 'Use this fstab'
    complete -c $command -l lazy -d 'Detach now, even if it is in use'
    complete -c $command -s f -l force -d 'Abort requests to a server that is gone'
    complete -c $command -l system -d 'Talk to the system manager'
    complete -c $command -l user -d 'Talk to your user manager'
    complete -c $command -s H -l host -xa '(__fish_print_hostnames)' -d 'Work on another machine'
    complete -c $command -s M -l machine -x -d 'Work in a local container'
    complete -c $command -l no-block -d 'Do not wait for the job'
    complete -c $command -l dry-run -d 'Change nothing'
    complete -c $command -l no-ask-password -d 'Never prompt'
    complete -c $command -l json -xa 'short pretty off' -d 'Print JSON'
    complete -c $command -s q -l quiet -d 'Print only warnings and errors'
    complete -c $command -s v -l verbose -d 'Name each step'
    complete -c $command -s h -l help -d 'Show help'
    complete -c $command -l version -d 'Show the version'
end

complete -c stc-umount -a '(findmnt --list --noheadings --output TARGET)'
complete -c stc-mount -n '__fish_contains_opt -s u umount unmount' -a '(findmnt --list --noheadings --output TARGET)'

complete -c stc-mount -s t -l type -xa '(__fish_print_filesystems)' -d 'Type of file system'
complete -c stc-mount -s o -l options -x -d 'Mount options'
complete -c stc-mount -l owner -xa '(__fish_complete_users)' -d 'Give the files to a user'
complete -c stc-mount -l map-owner -xa '(__fish_complete_users)' -d 'Give the files of any file system to a user'
complete -c stc-mount -s r -d 'The same as -o ro'
complete -c stc-mount -s w -d 'The same as -o rw'
complete -c stc-mount -s L -x -d 'Name the source by its label'
complete -c stc-mount -s U -x -d 'Name the source by its UUID'
complete -c stc-mount -l fsck -xa 'yes no' -d 'Check the file system first'
complete -c stc-mount -l discover -d 'Take defaults from the device'
complete -c stc-mount -l canonicalize -xa 'yes no' -d 'Resolve symlinks'
complete -c stc-mount -l media-dir -xa '(__fish_complete_directories)' -d 'Where to make mount points'
complete -c stc-mount -s T -l tmpfs -d 'Mount a new tmpfs'
complete -c stc-mount -s A -d 'Mount at the first access'
complete -c stc-mount -l automount -xa 'yes no' -d 'Mount at the first access'
complete -c stc-mount -l timeout-idle-sec -x -d 'Unmount after this idle time'
complete -c stc-mount -l bind-device -d 'Remove the units when the device goes'
complete -c stc-mount -l description -x -d 'Describe the units'
complete -c stc-mount -s p -l property -x -d 'Set a property of the mount unit'
complete -c stc-mount -l automount-property -x -d 'Set a property of the automount unit'
complete -c stc-mount -s G -l collect -d 'Unload the units even if they fail'
complete -c stc-mount -l key-file -rF -d 'Unlock with this file'
complete -c stc-mount -l tree -d 'Mount the installed system as its own fstab says'
complete -c stc-mount -l member -rF -d 'Another disk of the array, volume group or btrfs'
complete -c stc-mount -l degraded -d 'Go on although a disk is missing'
complete -c stc-mount -l volume -x -d 'Pick this logical volume'
complete -c stc-mount -l read-only -d 'Change no byte of the source'
complete -c stc-mount -l ephemeral -d 'Mount writable, and discard every change'
complete -c stc-mount -l backing-dir -xa '(__fish_complete_directories)' -d 'Let a VM image use files there'
complete -c stc-mount -l partition -x -d 'Pick this partition'
complete -c stc-mount -s a -l all -d 'Mount every entry of fstab'
complete -c stc-mount -l persist -d 'Also write the line of fstab'
complete -c stc-mount -l replace -d 'Change a mount that is there'
complete -c stc-mount -l list -d 'List the devices that can be mounted'
complete -c stc-mount -l hotplug -d 'Arm a removable medium as stc.conf says'
complete -c stc-mount -s u -l umount -l unmount -d Unmount
complete -c stc-mount -s l -l full -d 'Do not fit tables to the terminal'
complete -c stc-mount -l no-legend -d 'Leave out headings'
complete -c stc-mount -l no-pager -d 'Do not use a pager'
