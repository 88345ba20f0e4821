import { StcError } from "../base/error.ts";
import { DESIGNATORS, type Designator } from "../formats/image/designators.ts";
import { designate, type Part, permitted } from "../formats/image/dissect.ts";
import { cutError, type PartitionTable } from "../formats/image/partition-table.ts";
import { type Filter, type Policy, type Protection, parsePolicy } from "../formats/image/policy.ts";
import type { Verity } from "../formats/image/verity.ts";
import type { Signature } from "../formats/signature.ts";
import { signatureInfo } from "../jobs/layer-info.ts";
import { LAYERS } from "../layers/list.ts";
import { isUnknownImage } from "../layers/magic.ts";
import type { Opened } from "../layers/opened.ts";
import { MountTable } from "../probe/mount-table.ts";
import { readMountinfo } from "../probe/mountinfo.ts";
import { readPartitions } from "../probe/partitions.ts";
import { resolveNamedPath } from "../probe/resolve-path.ts";
import { probeSource } from "../probe/source.ts";
import { pickVersion } from "../probe/versioned.ts";
import type { StackBuilder } from "../stack/builder.ts";
import { openLayer } from "../stack/open.ts";
import { findVerity, type VerityOptions, withSidecars } from "./verity.ts";

export interface ImageOptions extends VerityOptions {
  readonly policy?: Policy | undefined;
  readonly filter?: Filter | undefined;
  readonly discard?: "disabled" | "loop" | "all" | "crypto" | undefined;
}

export interface Used extends Part {
  /** How it may be opened, best first. */
  readonly ways: readonly Protection[];
  readonly verity: Verity | undefined;
}

/** An operating system image, read and judged. Nothing has been set up for it. */
export interface Dissection {
  readonly opened: Opened;
  readonly table: PartitionTable;
  readonly options: ImageOptions;
  readonly used: ReadonlyMap<Designator, Used>;
}

/** With `access`, a packed or virtual machine's image is opened first, and stays open while its builder lasts. */
export async function dissectPath(
  path: string,
  options: ImageOptions,
  access?: { readonly builder: StackBuilder; readonly writable: boolean },
): Promise<Dissection> {
  await resolveNamedPath(path, new MountTable(readMountinfo()), true);
  const file = { source: await probeSource(pickVersion(path, [".raw"])), requires: [] };
  if (file.source.kind !== "image" && file.source.kind !== "device")
    throw new StcError("not-mountable", "it is neither an image nor a block device");
  const request = { options: [], protection: access?.writable ? "none" : "read-only-device" } as const;
  const opened = (access && isUnknownImage(file.source) && (await openLayer(access.builder, file, request))) || file;
  const { source } = opened;
  if (source.kind === "planned") throw new StcError("unsupported", "a dry run cannot look inside this kind of image");
  const table = await readPartitions(source);
  if (table.scheme === undefined && source.signature?.usage !== "filesystem" && !isEncrypted(source.signature)) {
    throw new StcError(
      "not-mountable",
      `it holds ${source.signature?.type ?? "neither a partition table nor a file system"}, and is no image`,
    );
  }
  return dissect(opened, table, options);
}

export function dissect(opened: Opened, table: PartitionTable, options: ImageOptions): Dissection {
  const { what, kind } = opened.source;
  const cut = table.partitions.find(({ isCut }) => isCut);
  if (cut) throw cutError(cut);
  const { policy = parsePolicy("*"), filter = () => true } = options;
  const wanted = kind === "image" ? withSidecars(what, options) : options;
  const parts = designate(table, filter, wanted.rootHash);
  const allowed = new Map(
    [...parts].filter(
      ([name, part]) => !name.includes("-verity") || permitted(policy, name, part, ["unprotected"]).length > 0,
    ),
  );
  const verities = findVerity(what, allowed, wanted);
  const used = new Map<Designator, Used>();
  for (const designator of DESIGNATORS) {
    const [part, verity] = [parts.get(designator), verities.find((one) => one.designator === designator)];
    const ways = permitted(policy, designator, part, offers(part, verity));
    if (part && ways.length > 0)
      used.set(designator, { ...part, ways, verity: ways[0] === "unprotected" ? undefined : verity });
  }
  if (!used.has("root") && !used.has("usr"))
    throw new StcError("untrusted", "the image policy leaves neither its root nor its /usr to use");
  return { opened, table, options, used };
}

function offers(part: Part | undefined, verity: Verity | undefined): Protection[] {
  if (isEncrypted(part?.partition.signature)) return ["encrypted"];
  if (!verity) return ["unprotected"];
  const { signature, demanded } = verity;
  if (demanded.signature) return ["signed"];
  return [...(signature ? (["signed"] as const) : []), "verity", ...(demanded.hash ? [] : (["unprotected"] as const))];
}

export function isEncrypted(signature: Signature | undefined): boolean {
  return signatureInfo(LAYERS, signature?.type)?.encrypted === true;
}

/** The image as the user named it, which is not the device of a packed or virtual machine's image. */
export function imagePath({ opened: { source } }: Dissection): string {
  return (source.origin ?? source).what;
}
