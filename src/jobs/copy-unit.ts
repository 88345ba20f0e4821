import { StcError } from "../base/error.ts";
import { attempt } from "../probe/files.ts";
import { readTransientUnit } from "../probe/unit-files.ts";
import { commandSetting, listSetting, setting } from "../systemd/unit/setting.ts";
import type { Setting, Unit } from "../systemd/unit/unit.ts";
import type { Context } from "./context.ts";

const COMMANDS = ["ExecCondition", "ExecStartPre", "ExecStart", "ExecStartPost", "ExecStop", "ExecStopPost"];
const PATHS = "RequiresMountsFor";

/** A transient unit as it can be submitted again. */
export async function copyOfUnit(context: Context, name: string): Promise<Unit> {
  const type = name.endsWith(".automount") ? "automount" : name.endsWith(".mount") ? "mount" : "service";
  const file = readTransientUnit(name, context.host.scope);
  if (!file) throw new StcError("conflict", `its unit ${name} is gone`);
  const settings = file.assignments.flatMap(([key, value]) => {
    if (COMMANDS.includes(key) || key === PATHS) return [];
    const parsed = attempt(() => setting(type, key.replace(/USec$/, "Sec"), value));
    if (!parsed) throw new StcError("conflict", `its setting ${key}= could not be put back`);
    return parsed;
  });
  // The manager writes these paths without quotes, so the file does not tell where one with a space ends.
  if (file.value(PATHS) !== undefined)
    settings.push(listSetting(type, PATHS, await context.manager.property<string[]>(name, "Unit", PATHS)));
  if (type === "service") settings.push(...(await commandsOf(context, name)));
  return { name, type, settings };
}

/** The manager gives a command as its words. Their quoting in the file differs between its versions. */
async function commandsOf({ manager }: Context, name: string): Promise<Setting[]> {
  const properties = await manager.properties(name, "Service");
  return COMMANDS.flatMap((key) =>
    (properties[key] as [path: string, argv: string[], ignoreFailure: boolean][]).map(([, argv, ignoreFailure]) =>
      // After a daemon-reload each "$" is doubled. No command of ours has "$$" before that.
      commandSetting(
        key,
        argv.map((word) => word.replaceAll("$$", "$")),
        { ignoreFailure },
      ),
    ),
  );
}
