import { StcError, toStcError, withPrefix } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import { userOfPolicy } from "../../formats/media-policy.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing } from "../../jobs/undo.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { planReplacement, takeDownAll } from "../../mounts/unmounting/take-down.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { lookUpOwner, type Owner } from "../../probe/users.ts";
import { lastValue, splitOptions, unlessGiven } from "../../systemd/unit/mount-options.ts";
import { RESTRICTIONS } from "../mount/options.ts";
import { routeMount } from "../mount/route.ts";
import { unmount } from "../unmount/unmount.ts";
import { type MediaConfiguration, readMediaConfiguration } from "./configuration.ts";
import { encodeOutcome, HELPER_VERBS, type HelperReply, KEY_ON_INPUT } from "./helper-reply.ts";
import {
  type Medium,
  mediumRequest,
  mountsOfMedium,
  optionsOfMedium,
  readMedium,
  signatureOfMedium,
  USER_OPTION,
  whyHidden,
  whyReserved,
  whyUnusable,
} from "./medium.ts";

// This runs as root for a user whom polkit allows it: see docs/security.md. Nothing of the caller's is trusted but the
// user ID from pkexec, and nothing is taken from them but a verb, the name of a device, words from a fixed list and a key.

/** Marks the mount of a medium that the udev rule had armed before a user took it over. */
const TAKEN_OPTION = "x-stc.taken";

export async function answerUser(
  context: Context,
  words: readonly string[],
  uid: string | undefined,
): Promise<HelperReply> {
  const warnings: [string, readonly string[]][] = [];
  const report = {
    ...context.report,
    warn: (text: string, details: readonly string[] = []) => void warnings.push([text, details]),
  };
  const outcomes = await allOrNothing({ ...context, report }, (step) => actForUser(step, words, uid)).catch(
    (error: unknown) => [failure(toStcError(error), { what: words[1] })],
  );
  return { outcomes: outcomes.map(encodeOutcome), warnings };
}

async function actForUser(context: Context, words: readonly string[], uid: string | undefined): Promise<Outcome[]> {
  const [given, node, ...wishes] = words;
  const verb = HELPER_VERBS.find((known) => known === given);
  const allowed = verb === "mount" ? [...RESTRICTIONS, KEY_ON_INPUT] : [];
  if (!verb || node === undefined || !wishes.every((word) => allowed.includes(word)))
    throw new StcError(
      "invalid-argument",
      `the helper takes one of ${HELPER_VERBS.join(", ")} and a device, and nothing else`,
      { details: [`After mount it also takes ${[...RESTRICTIONS, KEY_ON_INPUT].join(", ")}.`] },
    );
  if (!isRoot() || !/^\d+$/.test(uid ?? ""))
    throw new StcError("permission-denied", "the helper must be run through pkexec");
  // The kernel's own name, so that no path is looked up that a user could have made.
  const device = /^\/dev\/\w+$/.test(node) ? BlockDevice.byName(node.slice("/dev/".length)) : undefined;
  if (!device) throw new StcError("invalid-argument", `${node} is not the kernel's name of a block device`);
  const user = await lookUpOwner(uid ?? "", context.host);
  try {
    if (verb === "mount") return await mountFor(context, device, user, wishes);
    return await (verb === "undo"
      ? undoFor(context, device, user)
      : unmountFor(context, device, user, verb === "eject"));
  } catch (error) {
    throw withPrefix(`cannot ${verb === "undo" ? "unmount" : verb} ${node}`, error);
  }
}

async function mountFor(
  context: Context,
  device: BlockDevice,
  user: Owner,
  wishes: readonly string[],
): Promise<Outcome[]> {
  const configuration = await readMediaConfiguration(context);
  const permitted = await permittedMedium(context, device, user, configuration);
  refuseFor(whyHidden(permitted));
  const restrictions = wishes.filter((word) => RESTRICTIONS.includes(word));
  const needsKey = permitted.signature.usage === "crypto" && permitted.policy.keyFile === undefined;
  const medium = withWishes(permitted, restrictions, needsKey);
  // What a member has encrypted is a stranger's data as much as the rest, so no array or volume in it is started.
  const request = { ...mediumRequest(medium, user), ...(needsKey && { onlyUnlocks: true }) };

  const systemMounts = readMounts(context);
  const mounts =
    device.partitions.length > 0 && !medium.signature.type ? [] : permittedMounts(device, user, systemMounts);
  const own = mounts.find(({ where }) => userOf(where, systemMounts) !== "any");
  if (own) {
    const lacking = restrictions.find((option) => !optionsAt(own.where, systemMounts).includes(option));
    if (lacking)
      throw new StcError("conflict", `it is at ${own.where} already, without ${lacking}`, {
        remedy: "Unmount it first.",
      });
    const state = systemMounts.table.isArmed(own.where) ? "armed" : "mounted";
    return [{ what: device.node, where: own.where, type: own.type, units: [], changed: false, state }];
  }
  const unusable = mounts.length === 0 && (await whyUnusable(medium));
  if (unusable) throw new StcError("not-mountable", unusable);
  if (needsKey && !wishes.includes(KEY_ON_INPUT))
    throw new StcError("no-key", "it is encrypted, and stc.conf has no MediaKeyFile= for it", {
      remedy: "Run this on a terminal to type its passphrase, or give --key-file.",
    });
  if (mounts.length === 0) return [await arm(context, request)];

  // The udev rule has armed it for nobody. An owner can be set only by mounting anew.
  const places = mounts.map(({ where }) => where);
  await takeDownAll(context, await planReplacement(context, places));
  return [await arm(context, { ...request, options: [...request.options, TAKEN_OPTION] })];
}

/** The files that a member's own key unlocks are for that member, where the file system has no modes of its own. */
function withWishes(medium: Medium, restrictions: readonly string[], hasOwnKey: boolean): Medium {
  const given = optionsOfMedium(medium);
  const mask = hasOwnKey ? unlessGiven(given, "umask=077", "fmask", "dmask") : [];
  const policy = {
    ...medium.policy,
    options: [...given, ...mask, ...restrictions],
    ...(hasOwnKey && { keyFile: "-" }),
  };
  return { ...medium, policy };
}

async function undoFor(context: Context, device: BlockDevice, user: Owner): Promise<Outcome[]> {
  const systemMounts = readMounts(context);
  const wasTaken = mountsOfMedium(device, systemMounts).some(({ where }) => {
    return userOf(where, systemMounts) === `${user.uid}` && optionsAt(where, systemMounts).includes(TAKEN_OPTION);
  });
  const outcomes = await unmountFor(context, device, user, false);
  if (!wasTaken || outcomes.some(({ error }) => error)) return outcomes;
  const medium = await readMedium(device, await readMediaConfiguration(context));
  return [await arm(context, mediumRequest(medium, undefined))];
}

/** The helper names the verb and the device itself, so the router's words for those are dropped. */
function arm(context: Context, request: MountRequest): Promise<Outcome> {
  return routeMount(context, request).catch((error: StcError) => {
    throw error.cause ?? error;
  });
}

async function unmountFor(context: Context, device: BlockDevice, user: Owner, eject: boolean): Promise<Outcome[]> {
  const configuration = await readMediaConfiguration(context);
  refuseFor(whyHidden(await permittedMedium(context, device, user, configuration)));
  const bottom = eject ? device.disk : device;
  for (const other of [bottom, ...bottom.partitions].filter(({ devnum }) => devnum !== device.devnum)) {
    // A section for all media would also match the disk around the partitions, which is no medium.
    const isFrame = other.partitions.length > 0 && (await signatureOfMedium(other)).type === undefined;
    await permittedMedium(context, other, user, isFrame ? { ...configuration, sections: [] } : configuration).catch(
      (error: unknown) => {
        throw withPrefix(`its disk also has ${other.node}`, error);
      },
    );
  }
  const systemMounts = readMounts(context);
  permittedMounts(bottom, user, systemMounts);
  const foreign = devicesAbove([bottom]).find(
    (upper) => upper.disk.devnum !== bottom.disk.devnum && mountsOfMedium(upper, systemMounts).length === 0,
  );
  refuseFor(foreign && `someone else has set up ${foreign.path} on it`);
  return unmount(context, [device.node], { eject });
}

async function permittedMedium(
  context: Context,
  device: BlockDevice,
  user: Owner,
  configuration: MediaConfiguration,
): Promise<Medium> {
  const medium = await readMedium(device, configuration);
  refuseFor(whyReserved(medium, configuration, readMounts(context)));
  const owner = userOfPolicy(medium.policy);
  if (owner !== undefined && (await lookUpOwner(owner, context.host)).uid !== user.uid)
    refuseFor(`stc.conf gives it to the user ${owner}`);
  return medium;
}

function permittedMounts(device: BlockDevice, { uid }: Owner, systemMounts: SystemMounts): MountRecord[] {
  const mounts = systemMounts.ofDevices(devicesAbove([device]));
  const other = mounts.find(({ where }) => ![`${uid}`, "any"].includes(userOf(where, systemMounts) ?? ""));
  refuseFor(other && `another user has mounted it, at ${other.where}`);
  return mounts.filter(({ state }) => state !== "planned");
}

/** Only root can write the unit that this is read from. A mount that root made by hand has no user. */
function userOf(where: string, systemMounts: SystemMounts): string | undefined {
  return lastValue(optionsAt(where, systemMounts), USER_OPTION);
}

function optionsAt(where: string, systemMounts: SystemMounts): string[] {
  const unit = systemMounts.configuredAt(where);
  return unit?.origin === "transient" ? splitOptions(unit.options) : [];
}

function refuseFor(reason: string | undefined): void {
  if (reason)
    throw new StcError("permission-denied", `permission denied: ${reason}`, { remedy: "Ask an administrator." });
}
