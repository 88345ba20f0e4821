import { StcError, withPrefix } from "../../base/error.ts";
import { requireProgram } from "../../base/run.ts";
import { uniqueToken } from "../../base/token.ts";
import { matchingSections, policyFor, wantedUnit } from "../../formats/media-policy.ts";
import { commandUnit } from "../../jobs/command-unit.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { dependOn } from "../../jobs/services.ts";
import { submit } from "../../jobs/submit.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import type { TaggedDevice } from "../../probe/tag.ts";
import { lookUpOwner } from "../../probe/users.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { listSetting, setting } from "../../systemd/unit/setting.ts";
import { routeMount } from "../route.ts";
import { unmount } from "../unmount.ts";
import { arrivalOf, forgetArrival, recordArrival, recordedArrival } from "./arrival.ts";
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
    return await handleEvent({ ...context, block: true }, device, event);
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
  const isKnown = !dryRun && (await reconcileArrival(context, { device, signature }));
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
  if (blocksUdev && (signature.usage === "crypto" || policy.wants)) return handOver(context, device, event);

  const owner = policy.owner === undefined ? undefined : await lookUpOwner(policy.owner, context.host);
  const step = { ...context, block: !blocksUdev };
  const outcome = await routeMount(step, mediumRequest(medium, owner));
  const mountPoints = (outcome.mounts ?? [outcome]).flatMap(({ where }) => where ?? []);
  const isFirst = dryRun || (!isKnown && (await recordArrival(step, device, arrivalOf(medium, mountPoints))));
  if (dryRun) context.report.notice(explanation(medium, configuration));
  if (isFirst) for (const where of mountPoints) await startWanted(context, policy.wants ?? [], where);
  return outcome;
}

/** Gives whether this very medium has been dealt with. If another one was, its units are taken down. */
async function reconcileArrival(context: Context, medium: TaggedDevice): Promise<boolean> {
  const [earlier, now] = [await recordedArrival(context, medium.device), arrivalOf(medium)];
  if (!earlier) return false;
  const isSameMedium = earlier.diskseq === now.diskseq;
  if (isSameMedium && earlier.content === now.content) return true;
  // What is mounted from a medium that is still in place works, whatever its signature has become.
  const stale = mountsOfMedium(medium.device, readMounts(context)).filter(
    ({ where, state }) => earlier.mountPoints.includes(where) && (!isSameMedium || state === "idle"),
  );
  const paths = stale.map(({ where }) => where);
  for (const { where, error } of await unmount(context, paths, { lazy: !isSameMedium, recursive: !isSameMedium })) {
    if (error) throw error;
    context.report.notice(`${where} is removed, since ${medium.device.node} no longer holds that medium`);
  }
  await forgetArrival(context, medium.device);
  return false;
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
