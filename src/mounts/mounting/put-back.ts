import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { startExisting } from "../../jobs/start-existing.ts";
import { runOnManager, submit } from "../../jobs/submit.ts";
import { unloadUnits } from "../../jobs/unload.ts";
import { attempt, listFolder } from "../../probe/files.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { readTransientUnit } from "../../probe/unit-files.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { isMountHelperName } from "../../systemd/unit/own-names.ts";
import { commandSetting, listSetting, setting } from "../../systemd/unit/setting.ts";
import type { Setting, Unit } from "../../systemd/unit/unit.ts";

const COMMANDS = ["ExecCondition", "ExecStart", "ExecStop"];
const PATHS = "RequiresMountsFor";

/** What it takes to have a mount again after it has been unmounted. */
export interface Restorer {
  /** The units below it, which must be kept running meanwhile: a typed key could not be had again. */
  readonly layers: readonly string[];
  run(context: Context): Promise<unknown>;
}

/** Throws if the mount could not be put back as it is. `hasOwnUnit` says that its unit still describes it. */
export async function restorerOf(
  context: Context,
  where: string,
  systemMounts: SystemMounts,
  hasOwnUnit: boolean,
): Promise<Restorer> {
  const records = systemMounts.at(where);
  const entry = records.at(-1)?.entry;
  if (records.length > 1) throw refusal("several mounts are stacked there");
  const isInMemory =
    entry && /^(tmpfs|ramfs)$/.test(entry.type) && systemMounts.table.sharingSuperblock(entry).length === 0;
  if (isInMemory && listFolder(where).length > 0) throw refusal(`the files in that ${entry.type} would be lost`);
  const unit = systemMounts.configuredAt(where);
  const [mount, automount] = unitsAt(where);
  const names = systemMounts.table.isArmed(where) ? [automount, mount] : [mount];
  if (unit?.origin === "transient") return fromTransientUnits(context, where, names);
  const [record] = records;
  if (record?.entry && !(unit && hasOwnUnit)) return fromKernel(record, record.entry);
  return {
    layers: [],
    run: async (later) =>
      Promise.all(
        (await later.manager.listUnitsByNames(names.slice(0, 1))).map((state) => startExisting(later, state)),
      ),
  };
}

/** The manager has written each setting to a file. The helpers that are named after the mount point come back too. */
async function fromTransientUnits(context: Context, where: string, names: readonly string[]): Promise<Restorer> {
  const [main, ...others] = await Promise.all(names.map((name) => copyOfUnit(context, name)));
  if (!main) throw refusal("it has no unit");
  const needed = new Set(
    [main, ...others]
      .flatMap(({ settings }) => settings)
      .flatMap(({ name, value }) => (/^(Requires|Wants)$/.test(name) && value.startsWith("stc-") ? value : [])),
  );
  const helpers = [...needed].filter(isMountHelperName);
  others.push(...(await Promise.all(helpers.map((name) => copyOfUnit(context, name)))));
  return {
    layers: [...needed].filter((name) => !helpers.includes(name)),
    async run(later) {
      await unloadUnits(later, [...unitsAt(where), ...helpers]);
      if (!(await submit(later, [main, ...others]))) throw new StcError("conflict", "its unit's name is taken");
    },
  };
}

async function copyOfUnit(context: Context, name: string): Promise<Unit> {
  const type = name.endsWith(".automount") ? "automount" : name.endsWith(".mount") ? "mount" : "service";
  const text = readTransientUnit(name, context.host.scope);
  if (text === undefined) throw refusal(`its unit ${name} is gone`);
  const settings = [...text.matchAll(/^(\w+)=(.*)$/gm)].flatMap(([, key = "", value = ""]) => {
    if (COMMANDS.includes(key) || key === PATHS) return [];
    const parsed = attempt(() => setting(type, key.replace(/USec$/, "Sec"), value.replaceAll("%%", "%")));
    if (!parsed) throw refusal(`its setting ${key}= could not be put back`);
    return parsed;
  });
  // The manager writes these paths without quotes, so the file does not tell where one with a space ends.
  if (text.includes(`\n${PATHS}=`))
    settings.push(listSetting(type, PATHS, await context.manager.property<string[]>(name, "Unit", PATHS)));
  if (type === "service") settings.push(...(await commandsOf(context, name)));
  return { name, type, settings };
}

/** The manager gives a command as its words. Their quoting in the file differs between its versions. */
async function commandsOf({ manager }: Context, name: string): Promise<Setting[]> {
  const properties = await manager.properties(name, "Service");
  return COMMANDS.flatMap((key) =>
    (properties[key] as [path: string, argv: string[], ignoreFailure: boolean][]).map(([, argv, ignoreFailure]) =>
      commandSetting(key, argv, { ignoreFailure }),
    ),
  );
}

/** mountinfo tells enough of a file system that the kernel mounts from a device, a file or nothing. */
function fromKernel({ what, where, devices }: MountRecord, { root, type, options }: MountEntry): Restorer {
  const isWhole = root === "/" || options.includes(`subvol=${root}`);
  if (
    !isWhole ||
    type.startsWith("fuse") ||
    (devices.length === 0 && !fileSystem(type)?.nameless && !type.startsWith("nfs"))
  )
    throw refusal("no unit says how that was mounted, so it could not be put back");
  const own = options.filter((option) => option !== "rw");
  const argv = ["mount", "--types", type, "--options", own.join() || "defaults", "--", what, where];
  return { layers: [], run: (context) => runOnManager(context, argv) };
}

function refusal(cause: string): StcError {
  return new StcError("conflict", `a remount is not enough, and ${cause}`, { remedy: "Unmount it yourself first." });
}
