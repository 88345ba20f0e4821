import { afterAll } from "vitest";
import { writeCounts } from "./counters.ts";

// vitest ends its workers by a signal, so they have no "exit" event.
afterAll(() => {
  process.off("exit", writeCounts);
  writeCounts();
});
