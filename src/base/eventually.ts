import { setTimeout as sleep } from "node:timers/promises";

/** udev's probing and a FUSE daemon's exit hold a device for a moment after the unmount. */
const SETTLE_MILLISECONDS = 3000;

/** Whether a test comes true within a time. */
export async function eventually(
  test: () => boolean | Promise<boolean>,
  milliseconds = SETTLE_MILLISECONDS,
): Promise<boolean> {
  const deadline = Date.now() + milliseconds;
  for (let pause = 2; !(await test()); pause = Math.min(pause * 2, 100)) {
    if (Date.now() >= deadline) return false;
    await sleep(pause);
  }
  return true;
}
