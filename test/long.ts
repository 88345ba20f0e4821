/**
 * The guest tests that CI leaves to `npm run test:long`, beside all those that need QEMU. They repeat, for further
 * formats, installers and kept mounts, what a shorter file checks once, or they mostly wait.
 */
export const LONG_FILES = [
  "causes",
  "chroot",
  "contents",
  "foreign",
  "health-kept",
  "hung",
  "installers",
  "media-members",
  "media-read-only",
  "media-tables",
  "media-wishes",
  "run-recipes",
  "stcd",
  "systemd-tests",
].map((name) => `test/guest/${name}.test.ts`);

/** CI runs a sample of what these can try, and `test:long` all of it. */
export const SAMPLED_FILES = ["test/guest/sweep-*.test.ts"];
