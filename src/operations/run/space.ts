import { setTimeout as sleep } from "node:timers/promises";
import { StcError, toStcError, withPrefix } from "../../base/error.ts";
import { isAtOrBelow } from "../../base/paths.ts";
import { uniqueToken } from "../../base/token.ts";
import type { Context } from "../../jobs/context.ts";
import { privateDirectory } from "../../jobs/private-directory.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { layerStopOrder, releaseInOrder, releaseLayers, stopUnit } from "../../jobs/release.ts";
import { dependOn, layerService, passiveService } from "../../jobs/services.ts";
import { submit } from "../../jobs/submit.ts";
import { cleanUpOrWarn } from "../../jobs/undo.ts";
import { awaitJob } from "../../jobs/wait.ts";
import { requiredUnits, withdraw } from "../../jobs/withdraw.ts";
import { explainBusy } from "../../mounts/unmounting/refusal.ts";
import { unmountPaths } from "../../mounts/unmounting/take-down.ts";
import { isBusError } from "../../systemd/bus/errors.ts";
import { isLive, NO_SUCH_UNIT, TRANSACTION_IS_DESTRUCTIVE } from "../../systemd/bus/manager.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { isSupportName } from "../../systemd/unit/own-names.ts";
import { commandSetting, listSetting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import type { RunPlace } from "./place.ts";

// The runs at one place share a stc-space-run-*.service, which each of them requires through a hold. Every unit that a
// run has started there stops when that service does. So the mount goes with the last run, even if that one is killed.

/**
 * Ends when the command's stc has died, but not while a job for the place runs: systemd would not stop the space as
 * unneeded then, and would not try again. Arguments: the process, the manager, the place as in a unit's name.
 */
const UNTIL_DEAD_AND_AT_REST = [
  'tail --pid="$1" --sleep-interval=0.2 --follow /dev/null',
  'while [ -n "$(systemctl "$2" list-jobs --no-legend -- "$3.mount" "$3-*.mount")" ]; do sleep 0.2; done',
].join("; ");

const MAX_ROUNDS = 40;

/** One run's share in a space. */
export interface SpaceShare {
  readonly space: string;
  readonly hold: string;
  readonly where: string;
}

/** Starts the space of a place, or joins it. This comes before the mount, so that no death can leave a mount without it. */
export async function enterSpace(context: Context, place: RunPlace): Promise<SpaceShare> {
  const { where } = place;
  const name = `stc-space-${place.id}.service`;
  const stem = pathUnitName(where, "mount").slice(0, -".mount".length);
  const hold = passiveService(`stc-hold-${uniqueToken()}.service`, `Hold of process ${process.pid} on ${where}`, [
    ...dependOn("service", "Requires", [name]),
    commandSetting("ExecStart", [
      "sh",
      "-c",
      UNTIL_DEAD_AND_AT_REST,
      "sh",
      `${process.pid}`,
      `--${context.host.scope}`,
      stem,
    ]),
  ]);
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const [state] = await context.manager.listUnitsByNames([name]);
    if (state?.jobType === "stop") {
      await awaitJob(context, state.job);
      continue;
    }
    const others = state?.load === "loaded" ? [] : [await spaceUnit(context, place)];
    try {
      // Each mount is ordered after the space, so probing can go on while that starts.
      if (await submit({ ...context, block: false }, [hold, ...others])) return { space: name, hold: hold.name, where };
    } catch (error) {
      // The last run has left the space since we looked.
      if (!isBusError(error, TRANSACTION_IS_DESTRUCTIVE) && !isBusError(error, NO_SUCH_UNIT)) throw error;
    }
    await sleep(20 * round);
  }
  throw new StcError("conflict", `systemd keeps an old ${name}`);
}

async function spaceUnit(context: Context, place: RunPlace): Promise<Unit> {
  const unit = place.isPrivate
    ? privateDirectory(place.id, "stc run").unit
    : layerService(`stc-space-${place.id}.service`, `Mount of stc run at ${place.where}`, [
        commandSetting("ExecStart", ["true"]),
      ]);
  const existing = await unitsToStart(context, place);
  const ties =
    existing.length > 0 ? ["PropagatesStopTo", "Before"].map((how) => listSetting("service", how, existing)) : [];
  return { ...unit, settings: [...unit.settings, ...ties] };
}

/**
 * The units that the manager has already and that mounting will start, such as those from fstab and crypttab. A unit
 * that stc makes names the space itself, and these cannot be changed to do so.
 */
async function unitsToStart(context: Context, { where }: RunPlace): Promise<string[]> {
  const systemMounts = readMounts(context);
  const unit = systemMounts.configuredAt(where);
  if (!unit || systemMounts.table.isMounted(where)) return [];
  if (unit.origin === "transient" && !systemMounts.table.isArmed(where)) return [];
  const name = pathUnitName(where, "mount");
  const down = (await requiredUnits(context, name)).filter((state) => !isLive(state)).map((state) => state.name);
  return [name, ...down.filter((other) => /^systemd-\w+@|\.mount$/.test(other) && !isSupportName(other))];
}

/**
 * Gives up a share. The last run to leave unmounts, and throws if that fails: the mount is then an ordinary one. Gives
 * whether this run was the last.
 */
export async function leaveSpace(context: Context, share: SpaceShare): Promise<boolean> {
  const tied = await context.manager.dependencies(share.space, "PropagatesStopTo");
  const release = (): Promise<void> => cleanUpOrWarn(context, (later) => releaseLayers(later, [share.hold]));
  if (!(await isShared(context, share))) {
    const error = await stopTied(context, share.where, tied).catch(toStcError);
    const isStuck = error?.code === "busy" && !(await isShared(context, share));
    // In this mode the stop is not passed on, which would close the layers under a mount that is in use.
    if (isStuck) await stopUnit(context, share.space, "ignore-requirements");
    if (!error || isStuck) await release();
    if (isStuck) throw error;
    if (!error) return true;
  }
  // Without a hold, systemd unmounts by itself. That also settles two runs that end together, and each see the other.
  await release();
  if (await isShared(context, share)) return false;
  await stopTied(context, share.where, tied);
  return true;
}

async function isShared({ manager }: Context, { space, hold }: SpaceShare): Promise<boolean> {
  const users = await manager.dependencies(space, "RequiredBy");
  // Every unit of this process has its ID in its name.
  const others = users.filter((name) => name !== hold && !name.includes(`-${process.pid}-`));
  return (await manager.listUnitsByNames(others)).some(isLive);
}

async function stopTied(context: Context, where: string, tied: readonly string[]): Promise<void> {
  const { table } = readMounts(context);
  const places = table.paths.filter((path) => isAtOrBelow(path, where) && tied.includes(pathUnitName(path, "mount")));
  const plain = places.filter((path) => !table.isArmed(path));
  if (plain.length > 0) await unmountPaths(context, plain, { recursive: true });
  // An automount stays armed.
  for (const path of places.filter((one) => table.isArmed(one) && table.isMounted(one))) {
    const name = pathUnitName(path, "mount");
    const layers = await layerStopOrder(context, await context.manager.dependencies(name, "Requires"));
    if (!(await stopUnit(context, name)))
      throw withPrefix(
        `cannot unmount ${path}`,
        (await explainBusy(context, path)) ?? new StcError("failed", `${name} did not stop`),
      );
    await releaseInOrder(context, layers);
  }
  const own = places.map((path) => pathUnitName(path, "mount"));
  await withdraw(
    context,
    [],
    tied.filter((name) => !own.includes(name)),
  );
}
