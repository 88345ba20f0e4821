import { StcError, withPrefix } from "../../base/error.ts";
import { requireProgram } from "../../base/run.ts";
import { uniqueToken } from "../../base/token.ts";
import { matchingSections, policyFor, userOfPolicy, wantedUnit } from "../../formats/media-policy.ts";
import { commandUnit } from "../../jobs/command-unit.ts";
import type { Context } from "../../jobs/context.ts";
import { withLock } from "../../jobs/lock.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { stopUnit } from "../../jobs/release.ts";
import { dependOn } from "../../jobs/services.ts";
import { submit } from "../../jobs/submit.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { lookUpOwner } from "../../probe/users.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { listSetting, setting } from "../../systemd/unit/setting.ts";
import { routeMount } from "../mount/route.ts";
import { unmount } from "../unmount/unmount.ts";
import { type Arrival, arrivalUnitName, recordArrival, recordedArrivals } from "./arrival.ts";
import { type MediaConfiguration, readMediaConfiguration } from "./configuration.ts";
import {
  type Medium,
  mediumRequest,
  mountsOfMedium,
  signatureOfMedium,
  whyHidden,
  whyReserved,
  whyUnusable,
} from "./medium.ts";

/** What udev tells a program that it runs. */
export interface DeviceEvent {
  /** Whether udev waits for this process, so that it must not wait for the device's unit. */
  readonly blocksUdev: boolean;
  /** Whether the device has only changed, and was not added. */
  readonly isChange: boolean;
}

/** Arms a medium as the policy says, or says why not. It also takes down what is left of the medium before it. */
export async function hotplug(context: Context, what: string, event: DeviceEvent): Promise<Outcome> {
  try {
    if (!context.local || context.host.scope !== "system")
      throw new StcError("unsupported", "--hotplug works only with this machine's system manager");
    const device = BlockDevice.byPath(what);
    if (!device) throw new StcError("not-found", "there is no such block device");
    const handle = (): Promise<Outcome> => handleEvent({ ...context, block: true }, device, event);
    // A changed disc gives two events, and the second must find the first one's work done. udev itself never waits.
    return await (event.blocksUdev
      ? handle()
      : withLock(context, `hotplug-${device.name}`, `arming ${device.node}`, handle));
  } catch (error) {
    throw withPrefix(`${what} is left alone`, error);
  }
}

async function handleEvent(context: Context, device: BlockDevice, event: DeviceEvent): Promise<Outcome> {
  const { dryRun, manager } = context;
  const blocksUdev = event.blocksUdev && !dryRun;
  // Early in the boot, the file systems of fstab are not yet mounted, and users may not be known.
  if (blocksUdev && (await manager.listUnitsByNames(["basic.target"]))[0]?.active !== "active")
    return handOver(context, device, event);

  const signature = await signatureOfMedium(device);
  const arrivals = dryRun ? [] : await recordedArrivals(context, device);
  const current = arrivalUnitName({ device, signature });
  for (const arrival of arrivals) if (arrival.unit !== current) await forgetArrival(context, device, arrival);
  const isKnown = arrivals.some(({ unit }) => unit === current);
  const about = { what: device.node, where: undefined, type: signature.type, units: [], changed: false };
  const passOver = (reason: string): Outcome => ({ ...about, state: "skipped", reason });
  if (isKnown && event.isChange) return passOver("it has been dealt with since it was plugged in");

  const configuration = await readMediaConfiguration(context);
  const medium = { device, signature, policy: policyFor(configuration.sections, signature) };
  const { policy } = medium;
  const systemMounts = readMounts(context);
  const reserved = whyReserved(medium, configuration, systemMounts) ?? whyHidden(medium);
  if (reserved) return passOver(reserved);
  const [present] = mountsOfMedium(device, systemMounts).filter(({ devices }) =>
    devices.every(({ isPartition }) => device.isPartition || !isPartition),
  );
  if (present) return { ...about, where: present.where, state: present.state === "idle" ? "armed" : "mounted" };
  const unusable = await whyUnusable(medium);
  if (unusable) return passOver(unusable);
  if (blocksUdev && (signature.usage === "crypto" || policy.wants || policy.mapOwner))
    return handOver(context, device, event);

  const user = userOfPolicy(policy);
  const owner = user === undefined ? undefined : await lookUpOwner(user, context.host);
  const step = { ...context, block: !blocksUdev };
  const outcome = await routeMount(step, mediumRequest(medium, owner));
  const mountPoints = (outcome.mounts ?? [outcome]).flatMap(({ where }) => where ?? []);
  const isFirst = dryRun || (!isKnown && (await recordArrival(step, medium, mountPoints)));
  if (dryRun) context.report.notice(explanation(medium, configuration));
  if (isFirst) for (const where of mountPoints) await startWanted(context, policy.wants ?? [], where);
  return outcome;
}

/** Takes down the units of a medium that the device no longer holds. */
async function forgetArrival(
  context: Context,
  device: BlockDevice,
  { unit, isInPlace, mountPoints }: Arrival,
): Promise<void> {
  // What is mounted from a medium that is still in place works, whatever its signature has become.
  const stale = mountsOfMedium(device, readMounts(context)).flatMap(({ where, state }) =>
    mountPoints.includes(where) && (!isInPlace || state === "idle") ? where : [],
  );
  for (const { where, error } of await unmount(context, stale, { lazy: !isInPlace, recursive: !isInPlace })) {
    if (error) throw error;
    context.report.notice(`${where} is removed, since ${device.node} no longer holds that medium`);
  }
  await stopUnit(context, unit);
}

/** Has systemd run this command again, once the boot and udev have got far enough. */
async function handOver(context: Context, { node }: BlockDevice, { isChange }: DeviceEvent): Promise<Outcome> {
  const unit = commandUnit(uniqueToken(), [requireProgram("stc-mount"), "--hotplug", node]);
  const settings = [
    ...unit.settings,
    ...dependOn("service", "BindsTo", [pathUnitName(node, "device")]),
    listSetting("service", "After", ["basic.target"]),
    setting("service", "Environment", `ACTION=${isChange ? "change" : "add"}`),
    setting("service", "SyslogIdentifier", "stc-mount"),
  ];
  await submit({ ...context, block: false }, [{ ...unit, settings }]);
  return { what: node, where: undefined, type: undefined, units: [unit.name], changed: true, state: "queued" };
}

/** The medium stays armed if one of these cannot be started. */
async function startWanted(context: Context, templates: readonly string[], where: string): Promise<void> {
  for (const name of templates.map((template) => wantedUnit(template, pathUnitName(where, "mount")))) {
    if (!context.dryRun)
      await context.manager
        .startUnit(name)
        .catch((error: unknown) => context.report.warn(withPrefix(`cannot start ${name}`, error).message));
    else context.report.notice(`${name} would be started`);
  }
}

function explanation({ device, signature }: Medium, { sections }: MediaConfiguration): string {
  const names = matchingSections(sections, signature).map(({ name, file, line }) => `[${name}] (${file}:${line})`);
  return `${device.node} is a removable medium that nothing else names; it matches ${names.join(", ") || "no [Media] section"}`;
}
