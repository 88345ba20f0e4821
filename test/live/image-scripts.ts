/** Checks that nothing is left of a mount of a.img. */
export const GONE = `
  expect_clean
  test -z "$(loops_of a.img)"
  test -z "$(ls /run/stc/mounts 2>/dev/null)"
`;

/** Makes a.img with discoverable partitions, and saves its hash in `sum`. */
export const TREE = `
  os r
  disk a.img gpt root-ARCH home,attrs=GUID:60 srv,attrs=GUID:63 esp swap
  fill a.img 1 R r
  fill a.img 2 H
  fill a.img 3 S
  fill a.img 4 E
  sha1sum a.img >sum
`;
