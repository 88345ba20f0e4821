import { hasCode, StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { askFor, isPipe, readKey, readPipe } from "../../layers/key-input.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { combineOutcomes } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { sortByNode } from "../../probe/tag.ts";
import { callHelper } from "./call-helper.ts";
import { signatureOfMedium, whyHidden } from "./medium.ts";
import { recordUserMount } from "./record-user-mount.ts";

const TRIES = 3;

/** Has the helper mount a medium, or each file system of a whole stick. Undefined if the helper is not for this user. */
export async function mountMedium(
  context: Context,
  device: BlockDevice | undefined,
  request: MountRequest,
): Promise<Outcome | undefined> {
  if (!device) return undefined;
  const mounts: Outcome[] = [];
  for (const medium of await mediaOn(device)) {
    const outcome = await mountWithKey(context, medium, request);
    if (!outcome) return mounts.length > 0 ? combineOutcomes(device.node, undefined, mounts) : undefined;
    if (outcome.error) throw outcome.error;
    if (outcome.changed && outcome.where)
      await recordUserMount(context, outcome.where, (later) => callHelper(later, "undo", medium));
    mounts.push(outcome);
  }
  return mounts.length > 1 ? combineOutcomes(device.node, undefined, mounts) : mounts[0];
}

/** The helper judges each of these itself. If a disk has no partition to offer, the helper also says why. */
async function mediaOn(device: BlockDevice): Promise<BlockDevice[]> {
  if ((await signatureOfMedium(device)).type !== undefined) return [device];
  const media: BlockDevice[] = [];
  for (const partition of sortByNode(device.partitions, ({ node }) => node)) {
    const signature = await signatureOfMedium(partition);
    const holdsFiles = signature.usage === "filesystem" || signature.usage === "crypto";
    if (holdsFiles && !whyHidden({ device: partition, signature, policy: {} })) media.push(partition);
  }
  return media.length > 0 ? media : [device];
}

/** The helper is first called without a key, so that it refuses what it must before a passphrase is asked for. */
async function mountWithKey(
  context: Context,
  device: BlockDevice,
  request: MountRequest,
): Promise<Outcome | undefined> {
  const { askSecret, signal } = context;
  const { options, keyFile } = request;
  const mount = async (key?: Buffer): Promise<Outcome | undefined> =>
    (await callHelper(context, "mount", device, { options, key }).finally(() => key?.fill(0)))?.[0];

  let outcome = await mount();
  if (!hasCode(outcome?.error, "no-key")) return outcome;
  // The key is read with the user's own rights.
  if (keyFile !== undefined)
    return mount(
      keyFile === "-" || isPipe(keyFile) ? copyOf(await readPipe(context, keyFile)) : readKey(keyFile, keyFile),
    );
  if (typeof askSecret === "string") return outcome;
  for (let attempt = 1; attempt <= TRIES && hasCode(outcome?.error, "no-key", "wrong-key"); attempt++) {
    if (attempt > 1) context.report.warn("the passphrase is wrong");
    const question = { message: `Passphrase for ${device.node}:`, name: device.name, device: device.node };
    outcome = await mount(
      await askFor(askSecret, { ...question, attempt, timeoutUSec: undefined, signal }, "passphrase"),
    );
  }
  if (!hasCode(outcome?.error, "wrong-key")) return outcome;
  throw new StcError("wrong-key", `cannot mount ${device.node}: the passphrase is wrong`);
}

/** A pipe's key may be needed for a further partition. The copy has memory of its own, which can be overwritten. */
function copyOf(key: Buffer): Buffer {
  return key.length === 0 ? key : Buffer.alloc(key.length, key);
}
