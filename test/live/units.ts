import { quote } from "../beds/bed.ts";

/** A script that writes a service for the private manager. It does not wait for the targets that this bed lacks. */
export function writeService(name: string, ...settings: string[]): string {
  const lines = ["[Unit]", "DefaultDependencies=no", "[Service]", ...settings];
  return `printf '%s\\n' ${lines.map(quote).join(" ")} >/run/units/${name}.service`;
}
