/**
 * The guest tests that CI leaves to `npm run test:long`, beside all those that need QEMU. They repeat, for further
 * formats, installers and kept mounts, what a shorter file checks once, or they mostly wait.
 */
export const LONG_FILES = [
  "foreign",
  "health-kept",
  "hung",
  "installers",
  "media-members",
  "media-read-only",
  "media-tables",
  "run-recipes",
  "stcd",
].map((name) => `test/guest/${name}.test.ts`);

/** CI runs a sample of what these can try, and `test:long` all of it. */
export const SAMPLED_FILES = ["test/guest/sweep-*.test.ts"];
