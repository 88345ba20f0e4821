source (status dirname)/stc.fish
