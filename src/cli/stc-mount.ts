import { listCommand } from "./list-command.ts";
import { main } from "./main.ts";
import { mountCommand } from "./mount-command.ts";
import { mountProgram } from "./mount-program.ts";

export function run(): void {
  main("stc-mount", mountProgram("stc-mount", { mount: mountCommand, list: listCommand }));
}
