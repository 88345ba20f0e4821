import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";
import { HARDWARE } from "./test/beds/hardware.ts";
import { countingInTests } from "./test/coverage/in-tests.ts";
import { LONG_FILES, SAMPLED_FILES } from "./test/long.ts";
import { LongestFirst, TimesWriter } from "./test/times.ts";

const { plugins, setupFiles } = countingInTests();

/** Which guest tests to run: "fixed" is CI's files, and "long" the others. Unset, it is all. */
const { SET } = process.env;

const GUEST_SETS = {
  fixed: { exclude: LONG_FILES },
  long: { include: [...LONG_FILES, ...SAMPLED_FILES], env: { SWEEP: "all" } },
};

export default defineConfig({
  test: {
    // Each worker of the guest project has a virtual machine of its own, which is pinned to one CPU. With two on each, a
    // test that waits for a time limit leaves no CPU idle.
    maxWorkers: Math.min(availableParallelism() * 2, 4),
    sequence: { sequencer: LongestFirst },
    ...(process.env.RECORD_TIMES && { reporters: ["default", new TimesWriter()] }),
    projects: [
      {
        plugins,
        test: {
          name: "unit",
          setupFiles,
          include: ["test/**/*.test.ts"],
          exclude: ["test/{live,guest}/**"],
          testTimeout: 60_000,
        },
      },
      {
        plugins,
        test: {
          name: "live",
          setupFiles,
          include: ["test/live/*.test.ts"],
          globalSetup: "test/live/setup.ts",
          testTimeout: 400_000,
          hookTimeout: 240_000,
        },
      },
      {
        test: {
          name: "guest",
          tags: ["qemu", ...HARDWARE].map((name) => ({ name })),
          include: ["test/guest/*.test.ts"],
          globalSetup: "test/guest/setup.ts",
          testTimeout: 600_000,
          hookTimeout: 400_000,
          ...GUEST_SETS[SET],
        },
      },
    ],
  },
});
