import { defineConfig } from "vitest/config";
import { HARDWARE } from "./test/beds/hardware.ts";

export default defineConfig({
  test: {
    // Each worker of the guest project has a virtual machine of its own.
    maxWorkers: 2,
    projects: [
      {
        test: { name: "unit", include: ["test/**/*.test.ts"], exclude: ["test/{live,guest}/**"], testTimeout: 60_000 },
      },
      {
        test: {
          name: "live",
          include: ["test/live/*.test.ts"],
          globalSetup: "test/live/setup.ts",
          testTimeout: 400_000,
          hookTimeout: 60_000,
        },
      },
      {
        test: {
          name: "guest",
          tags: HARDWARE.map((name) => ({ name })),
          include: ["test/guest/*.test.ts"],
          globalSetup: "test/guest/setup.ts",
          testTimeout: 600_000,
          hookTimeout: 400_000,
        },
      },
    ],
  },
});
