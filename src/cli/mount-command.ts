import { StcError } from "../error.ts";
import { mayBeListed, mount } from "../operations/mount.ts";
import type { Terminal } from "../output/terminal.ts";
import type { MountRequest } from "../plan/request.ts";
import type { MountSettings } from "./mount-flags.ts";
import { reportOutcomes } from "./report.ts";
import { withSession } from "./session.ts";

export async function mountCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  if (settings.all) return mountAllCommand(settings, words, terminal);
  const request = toRequest(settings, words);
  const outcome = await withSession(settings, terminal, async (session) => {
    const fstab = mayBeListed(session, request) ? await import("../operations/fstab/mount.ts") : undefined;
    return (await fstab?.mountListed(session, request, settings.fstab)) ?? mount(session, request);
  });
  return reportOutcomes(outcome, settings, terminal);
}

async function mountAllCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  if (words.length > 0) throw new StcError(`--all takes no arguments, and got ${words[0]}`);
  // With mount(8), -a -t picks entries. Here it would change the type of them all.
  if (settings.type || settings.tmpfs)
    throw new StcError("--all takes each type from fstab: leave out --type and --tmpfs");
  const { mountAll } = await import("../operations/fstab/mount.ts");
  const overrides = { ...settings, options: settings.options ?? [] };
  const outcomes = await withSession(settings, terminal, (session) => mountAll(session, settings.fstab, overrides));
  return reportOutcomes(outcomes, settings, terminal);
}

function toRequest(settings: MountSettings, words: readonly string[]): MountRequest {
  const [what, where] = words;
  if (what === undefined) {
    throw new StcError("nothing to mount", {
      remedy: "Name a device or an image; stc-mount --list shows the devices.",
    });
  }
  if (words.length > 2) throw new StcError(`too many arguments: ${words.length}, where WHAT and WHERE are two`);
  if (words.includes("")) throw new StcError("an empty argument names nothing");
  const request = { ...settings, options: settings.options ?? [] };
  if (!settings.tmpfs) return { ...request, what, where, discover: settings.discover || where === undefined };

  if (settings.discover) throw new StcError("--tmpfs has no device for --discover to probe");
  if (settings.type && settings.type !== "tmpfs") throw new StcError(`--tmpfs contradicts --type=${settings.type}`);
  return { ...request, type: "tmpfs", what: where === undefined ? "tmpfs" : what, where: where ?? what };
}
