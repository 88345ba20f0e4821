import { runCommand } from "./commands/run.ts";
import { main } from "./main.ts";

/** stc run has a bundle of its own, so that it starts as fast as stc-mount does. */
export function run(): void {
  main("stc", (argv, terminal) => runCommand.program("stc run")(argv.slice(1), terminal));
}
