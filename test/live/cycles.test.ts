import { expect, test } from "vitest";
import { bed } from "./manager.ts";

test("100 cycles leave nothing behind, and every write is intact", async () => {
  await bed.sh(`
    image a.img cycle
    for n in $(seq 100); do
      stc-mount --user -q a.img
      echo $n >>$MEDIA/cycle/log
      stc-umount --user -q a.img
    done
    clean
    e2fsck -fn a.img
  `);
  expect((await bed.sh("debugfs -R 'cat log' a.img")).split("\n").map(Number)).toEqual(
    Array.from({ length: 100 }, (_, index) => index + 1),
  );
}, 600_000);
