source (status dirname)/stc-mount.fish
