import { hasCode, StcError } from "../base/error.ts";
import type { Signature } from "../formats/signature.ts";
import type { Context } from "../jobs/context.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import type { Source } from "../probe/source.ts";
import { StackBuilder } from "../stack/builder.ts";
import type { Part } from "./given-disks.ts";
import { GivenDisks } from "./given-disks.ts";
import { flagsFor } from "./system/choose.ts";
import { findSystems, mayHoldSystem } from "./system/find.ts";

/** A disk or something in it. See DiskContent for the fields. */
export interface ContentNode {
  readonly name: string;
  readonly kind: string;
  readonly size: number | undefined;
  readonly type: string | undefined;
  readonly label: string | undefined;
  readonly uuid: string | undefined;
  readonly system: string | undefined;
  readonly locked: boolean;
  readonly note: string | undefined;
  readonly flags: readonly string[];
  readonly mountpoints: readonly string[];
  readonly children: readonly ContentNode[];
}

/** A node with what a signature tells, and nothing inside it. */
export function contentNode(
  name: string,
  kind: string,
  size: number | undefined,
  signature: Signature = {},
): ContentNode {
  const { type = signature.partitionTable, label = signature.partitionName, uuid, usage } = signature;
  const unknown = { system: undefined, note: undefined, flags: [], mountpoints: [], children: [] };
  return { name, kind, size, type, label, uuid, locked: usage === "crypto" && type !== "DM_verity_hash", ...unknown };
}

/** What lies directly inside something with this signature, unless that is a partition. */
export function kindInside({ type }: Signature): string {
  return { linux_raid_member: "array", LVM2_member: "volume" }[type ?? ""] ?? "decrypted";
}

/** Opens all that a source holds, under a snapshot, and closes it again. Gives the source's own node. */
export function readContents(
  context: Context,
  source: Source,
  request: MountRequest,
  kind: string,
): Promise<ContentNode> {
  return StackBuilder.around(context, async (builder) => {
    const [disks] = await GivenDisks.open(builder, request, { source, requires: [] });
    await disks.lookInto(() => true);
    const subvolumes = new Map<Part, string[]>();
    const holdsSystem = disks.parts.some(({ signature }) => mayHoldSystem(signature));
    const systems = holdsSystem ? await findSystems(builder, disks, disks.parts, request, subvolumes) : [];
    const systemOf = (part: Part, subvolume: string | undefined): string | undefined =>
      systems.find((one) => one.root === part && (one.subvolume ?? "/") === (subvolume ?? "/"))?.name;

    const describe = async (part: Part): Promise<ContentNode> => {
      const { signature, partition, parent } = part;
      const opened = partition ? undefined : (await part.open()).source;
      const inner = disks.parts.filter((one) => one.parent === part);
      const ofSubvolumes = (subvolumes.get(part) ?? []).map(async (path) => ({
        ...contentNode(path, "subvolume", undefined),
        ...{ system: systemOf(part, path), flags: await flagsFor(part, path) },
      }));
      const own = partition ? "partition" : parent ? kindInside(parent.signature) : kind;
      const volume = own === "volume" ? opened?.formerPaths?.[0]?.slice("/dev/".length) : undefined;
      const name = partition ? `${partition.number}` : parent ? (volume ?? own) : source.what;
      const node = contentNode(name, own, partition?.size ?? opened?.device?.size, signature);
      const failure = disks.failures.get(part);
      if (hasCode(failure, "wrong-key")) context.report.warn(failure.message);
      return {
        ...node,
        system: systemOf(part, undefined),
        locked: node.locked && inner.length === 0,
        note: failure?.code === "no-key" ? undefined : failure?.message,
        flags: await flagsFor(part),
        children: await Promise.all([...inner.map(describe), ...ofSubvolumes]),
      };
    };
    const [root] = disks.parts;
    if (!root) throw new StcError("not-mountable", "it holds nothing");
    return describe(root);
  });
}
