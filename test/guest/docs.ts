import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { guest } from "./guest.ts";

// Reads the examples of the README, the docs and the manuals, so that tests run them as they stand.

/** The blocks of commands. */
export function blocks(file: string) {
  const found = readFileSync(file, "utf8").matchAll(/^(?:```sh|\.EX)\n([\s\S]*?)\n(?:```|\.EE)$/gm);
  return [...found].map(([, text]) => text.replaceAll("\\-", "-"));
}

/** The commands in the running text that begin so. */
export function spans(file: string, start: string) {
  const found = [...readFileSync(file, "utf8").matchAll(/`([^`\n]+)`/g)].map(([, text]) => text);
  return found.filter((text) => text.startsWith(start)).map((text) => text.replaceAll("\\|", "|"));
}

/** Runs the commands of a page's console blocks, and compares what they print. `disk` stands in for /dev/sdb. */
export async function expectShownOutput(file: string, disk = "/dev/sdb") {
  const shown = [...readFileSync(file, "utf8").matchAll(/^```console\n([^`]*)```$/gm)]
    .map(([, text]) => text)
    .join("")
    .replaceAll("/dev/sdb", disk)
    .replaceAll("/root/", "/work/");
  expect(shown, file).toMatch(/^# stc/);

  const printed = [];
  for (const [line, command] of shown.matchAll(/^# (.*)$/gm)) {
    const isRefused = shown.includes(`${line}\nstc-umount: cannot`);
    printed.push(line, await (isRefused ? guest.refused(`${command} >&2`) : guest.sh(`${command} 2>&1`)));
  }

  expect(withoutIds(printed.join("\n"))).toBe(withoutIds(shown));
}

function withoutIds(text: string) {
  return text
    .trim()
    .replace(/^ +\d+/m, "PID")
    .replace(/[\da-f]{8}[\da-f-]{4,}(?<!-)/g, "ID")
    .replace(/loop\d+/g, "loop");
}
