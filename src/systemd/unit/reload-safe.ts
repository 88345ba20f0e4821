import type { BusProperty } from "./unit.ts";

// systemd 252 writes "$" and ";" of a transient unit's command to its file with a backslash, and keeps that backslash
// when it reads the file again. So after a daemon-reload it would run another command.

/** The oldest systemd that is known to read these back as it was given them. */
export const FIRST_VERSION_THAT_KEEPS_COMMANDS = 257;

type Command = readonly [path: string, argv: readonly string[], ignoreFailure: boolean];

export function isChangedByReload(property: BusProperty): boolean {
  return property.signature === "a(sasb)" && (property.value as Command[]).some(([, argv]) => /[$;]/.test(argv.join()));
}

/** The same commands in words without "$" and ";". */
export function reloadSafe(property: BusProperty): BusProperty {
  if (!isChangedByReload(property)) return property;
  const commands = property.value as Command[];
  return { ...property, value: commands.map(([, argv, ignoreFailure]) => ["sh", throughPrintf(argv), ignoreFailure]) };
}

/** printf spells the command out from octal escapes, and a second shell runs it and ends with its status. */
export function throughPrintf(argv: readonly string[]): string[] {
  const script = `exec ${argv.map((word) => `"${word.replace(/[$`"\\]/g, "\\$&")}"`).join(" ")}`;
  const format = script.replace(/[$;'%\\]/g, (sign) => `\\${sign.charCodeAt(0).toString(8).padStart(3, "0")}`);
  return ["sh", "-c", `printf '${format}' | sh`];
}

/** The command that throughPrintf was given. Any other command comes back as it is. */
export function fromPrintf(argv: readonly string[]): string[] {
  const format = argv[0] === "sh" ? /^printf '(exec .*)' \| sh$/s.exec(argv[2] ?? "")?.[1] : undefined;
  if (format === undefined) return [...argv];
  const script = format.replace(/\\(\d{3})/g, (_escape, digits: string) =>
    String.fromCharCode(Number.parseInt(digits, 8)),
  );
  return [...script.matchAll(/"((?:\\.|[^"\\])*)"/gs)].map(([, word = ""]) => word.replace(/\\(.)/gs, "$1"));
}
