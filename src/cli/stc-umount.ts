import { main } from "./main.ts";
import { mountProgram } from "./mount-program.ts";
import { unmountCommand } from "./unmount-command.ts";

export function run(): void {
  main("stc-umount", mountProgram("stc-umount", { unmount: unmountCommand }));
}
