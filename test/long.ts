/**
 * The guest tests that CI leaves to `npm run test:long`, beside all those that need QEMU. They cover one format or one
 * feature each, repeat what a shorter file checks once, or mostly wait.
 */
export const LONG_FILES = [
  "away",
  "bitlocker",
  "causes",
  "changes",
  "chroot",
  "contents",
  "dry-run",
  "file-systems",
  "foreign",
  "health",
  "health-kept",
  "hung",
  "image-files",
  "images",
  "installers",
  "managers",
  "map-owner",
  "media-members",
  "media-options",
  "media-read-only",
  "media-recipes",
  "media-tables",
  "media-wishes",
  "members",
  "other-tools",
  "run-recipes",
  "state",
  "stcd",
  "systemd-tests",
  "table-options",
  "users",
].map((name) => `test/guest/${name}.test.ts`);

/** CI runs a part of what these can try, and `test:long` the rest. */
export const SAMPLED_FILES = ["test/guest/sweep-*.test.ts", "test/guest/upgrade*.test.ts"];
