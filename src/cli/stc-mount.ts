import { main } from "./main.ts";
import { mountProgram } from "./mount-command.ts";

export function run(name: "stc-mount" | "stc-umount"): void {
  main(name, mountProgram(name));
}
