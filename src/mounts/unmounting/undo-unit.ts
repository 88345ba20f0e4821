import { mkdirSync, writeFileSync } from "node:fs";
import { withPrefix } from "../../base/error.ts";
import { PRIVATE_MOUNTS } from "../../base/paths.ts";
import { isRoot } from "../../base/root.ts";
import { uniqueToken } from "../../base/token.ts";
import type { Context } from "../../jobs/context.ts";
import { stopUnit } from "../../jobs/release.ts";
import { passiveService } from "../../jobs/services.ts";
import { submit } from "../../jobs/submit.ts";
import { cleanUpOrWarn } from "../../jobs/undo.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { receivesFrom } from "../../probe/propagation.ts";
import { hasTransientUnit, transientFolder } from "../../probe/unit-files.ts";
import type { Host } from "../../systemd/bus/host.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { commandSetting, listSetting } from "../../systemd/unit/setting.ts";
import type { Setting } from "../../systemd/unit/unit.ts";
import { unitText } from "../../systemd/unit/unit.ts";
import type { MountCommand } from "./put-back.ts";
import { bindCommand } from "./put-back.ts";
import type { PlannedWay } from "./ways-back.ts";

/**
 * Waits for the command to die, and then does what it would have done after a failure. The command stops this unit
 * when it ends by itself. Six arguments come first, and then six for each place, in the order of mounting.
 */
const UNDO_AFTER_DEATH = `
  set -f;
  pid=$1 manager=$2 saved=$3 transient=$4 undo=$5 services=$6;
  shift 6;
  is_mounted() { findmnt --nocanonicalize --mountpoint "$1" >/dev/null; };
  await_job() { while [ -n "$(systemctl "$manager" show --value --property=Job -- "$1")" ]; do sleep 0.2; done; };
  look() {
    while [ -n "$1" ]; do
      await_job "$2.mount"; await_job "$2.automount";
      if is_mounted "$1"; then undo=yes; fi;
      shift 6;
    done;
  };
  put_back() {
    [ -z "$4" ] || mount --mkdir --types "$5" --options "$6" -- "$4" "$1";
    if [ -d "$saved/$2" ]; then cp --recursive -- "$saved/$2/." "$transient"; systemctl "$manager" daemon-reload; fi;
    [ -z "$3" ] || systemctl "$manager" start -- "$3";
    is_mounted "$1";
  };
  tail --pid="$pid" --sleep-interval=0.2 --follow /dev/null;
  look "$@";
  [ "$undo" = yes ] || exit 0;
  while [ -n "$1" ]; do is_mounted "$1" || put_back "$@" || services=; shift 6; done;
  [ -z "$services" ] || systemctl "$manager" start -- $services
`
  .replace(/\s+/g, " ")
  .trim();

export interface Undoing {
  /** All places that go, in the order in which they would be mounted again. */
  readonly places: readonly string[];
  readonly ways: readonly PlannedWay[];
  /** The running services that systemd will stop with them. */
  readonly services: readonly string[];
  /** Whether a take-down that is complete is undone too, because the places are to be mounted again. */
  readonly comesBack: boolean;
}

/**
 * Starts the unit that makes a take-down undoable. It keeps the layers open, and has a private bind of each mount that
 * nothing could make again. If this process is killed, it puts the mounts and their services back. Gives its name, and
 * the ways back through those binds.
 */
export async function startUndoUnit(
  context: Context,
  undoing: Undoing,
  table: MountTable,
): Promise<{ name: string; ways: PlannedWay[] }> {
  const { scope } = context.host;
  const token = uniqueToken();
  const folder = `${PRIVATE_MOUNTS}/undo-${token}`;
  const ways = undoing.ways.map((way, index) =>
    way.isKeptAlive && way.entry ? throughBind(way, bindCommand(`${folder}/${index}`, way.entry)) : way,
  );
  const layers = [...new Set(ways.flatMap((way) => way.layers))];
  const running = (await context.manager.listUnitsByNames(layers)).filter(isLive).map(({ name }) => name);
  // systemd forgets a transient unit that has stopped, unless another one names it.
  const loaded = [...layers, ...undoing.services.filter((name) => hasTransientUnit(name, scope))];
  const unit = passiveService(`stc-undo-${token}.service`, `Undo of process ${process.pid} for ${undoing.places[0]}`, [
    ...(running.length > 0 ? [listSetting("service", "Wants", running)] : []),
    ...(loaded.length > 0 ? [listSetting("service", "After", loaded)] : []),
    ...keepingSettings(folder, ways, undoing.places, table),
    commandSetting("ExecStart", [
      "sh",
      "-c",
      UNDO_AFTER_DEATH,
      "sh",
      ...scriptArguments(scope, folder, { ...undoing, ways }),
    ]),
  ]);
  await submit({ ...context, block: true }, [unit]);
  return { name: unit.name, ways: await saveUnits(context, unit.name, folder, ways) };
}

/** systemd arms no automount where something is mounted, so the files of such a place come back without it. */
function throughBind(way: PlannedWay, command: MountCommand): PlannedWay {
  return { ...way, command, ...(way.start?.endsWith(".automount") && { start: undefined, units: [] }) };
}

function scriptArguments(
  scope: Host["scope"],
  folder: string,
  { places, ways, services, comesBack }: Undoing,
): string[] {
  const byPlace = new Map(ways.map((way) => [way.where, way]));
  return [
    ...[
      `${process.pid}`,
      `--${scope}`,
      `${folder}/units`,
      transientFolder(scope),
      comesBack ? "yes" : "no",
      services.join(" "),
    ],
    ...places.flatMap((where) => {
      const { start = "", command } = byPlace.get(where) ?? {};
      return [where, stemOf(where), start, command?.from ?? "", command?.type ?? "", command?.options.join() ?? ""];
    }),
  ];
}

/** Makes the binds before the unit counts as started, and takes them and the folder away however it ends. */
function keepingSettings(
  folder: string,
  ways: readonly PlannedWay[],
  places: readonly string[],
  table: MountTable,
): Setting[] {
  const kept = ways.flatMap(({ isKeptAlive, where, command }) =>
    isKeptAlive && command ? { where, bind: command.from } : [],
  );
  const binds = kept.map(({ bind }) => bind);
  const holder = table.entryHolding(PRIVATE_MOUNTS);
  // A chroot's bind of /run would get copies of the binds, and be busy with them.
  const receivers =
    kept.length > 0 && holder
      ? places.filter((where) => table.mountedAt(where).some((entry) => receivesFrom(entry, holder)))
      : [];
  const before = [
    ...(kept.length > 0 ? [["mkdir", "--parents", "--mode=700", folder, ...binds]] : []),
    ...receivers.map((where) => ["mount", "--no-canonicalize", "--make-private", "--", where]),
    ...kept.map(({ where, bind }) => ["mount", "--no-canonicalize", "--bind", "--make-private", "--", where, bind]),
  ];
  // No command here descends into a bind, so one that could not be unmounted keeps its files.
  const removal =
    'folder=$1; shift; [ -z "$1" ] || umount --no-canonicalize -- "$@"; rm -rf -- "$folder/units"; [ ! -d "$folder" ] || rmdir -- "$@" "$folder"';
  return [
    ...before.map((argv) => commandSetting("ExecStartPre", argv)),
    commandSetting("ExecStopPost", ["sh", "-c", removal, "sh", folder, ...binds], { ignoreFailure: true }),
  ];
}

/** The script cannot submit a transient unit, so it gets their files. */
async function saveUnits(context: Context, name: string, folder: string, ways: PlannedWay[]): Promise<PlannedWay[]> {
  try {
    for (const { where, units } of isRoot() ? ways.filter((way) => way.units.length > 0) : []) {
      const own = `${folder}/units/${stemOf(where)}`;
      mkdirSync(own, { recursive: true });
      for (const unit of units) writeFileSync(`${own}/${unit.name}`, unitText(unit));
    }
    return ways;
  } catch (error) {
    await cleanUpOrWarn(context, (later) => stopUnit(later, name));
    throw withPrefix(`cannot write to ${PRIVATE_MOUNTS}`, error);
  }
}

/** The name of a place's units without their type. */
function stemOf(where: string): string {
  return pathUnitName(where, "mount").slice(0, -".mount".length);
}
