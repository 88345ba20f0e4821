import { StcError } from "../base/error.ts";
import { mount } from "../operations/mount/mount.ts";
import type { MountRequest } from "../operations/types.ts";
import { call } from "./call.ts";
import type { MountSettings } from "./mount-flags.ts";
import type { Terminal } from "./output/terminal.ts";
import { reportOutcomes } from "./report.ts";

export async function mountCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  if (settings.all) return mountAllCommand(settings, words, terminal);
  const request = toRequest(settings, words);
  const outcome = await call(settings, terminal, mount, request, settings.fstab);
  return reportOutcomes(outcome, settings, terminal);
}

async function mountAllCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  if (words.length > 0) throw new StcError("invalid-argument", `--all takes no arguments, and got ${words[0]}`);
  // With mount(8), -a -t picks entries. Here it would change the type of them all.
  if (settings.type || settings.tmpfs)
    throw new StcError("invalid-argument", "--all takes each type from fstab: leave out --type and --tmpfs");
  const { mountAll } = await import("../operations/on-demand-verbs.ts");
  const overrides = { ...settings, options: settings.options ?? [] };
  const outcomes = await call(settings, terminal, mountAll, settings.fstab, overrides);
  return reportOutcomes(outcomes, settings, terminal);
}

function toRequest(settings: MountSettings, words: readonly string[]): MountRequest {
  const [what, where] = words;
  if (what === undefined) {
    throw new StcError("invalid-argument", "nothing to mount", {
      remedy: "Name a device or an image; stc-mount --list shows the devices.",
    });
  }
  if (words.length > 2)
    throw new StcError("invalid-argument", `too many arguments: ${words.length}, where WHAT and WHERE are two`);
  if (words.includes("")) throw new StcError("invalid-argument", "an empty argument names nothing");
  const request = { ...settings, options: settings.options ?? [] };
  if (!settings.tmpfs) return { ...request, what, where };

  if (settings.discover) throw new StcError("invalid-argument", "--tmpfs has no device for --discover to probe");
  if (settings.type && settings.type !== "tmpfs")
    throw new StcError("invalid-argument", `--tmpfs contradicts --type=${settings.type}`);
  return { ...request, type: "tmpfs", what: where === undefined ? "tmpfs" : what, where: where ?? what };
}
