import { StcError } from "../../error.ts";
import { DESIGNATORS, type Designator } from "../../image/designators.ts";
import { designate, type Part, permitted } from "../../image/dissect.ts";
import { type Filter, objection, type Policy, type Protection, parsePolicy } from "../../image/policy.ts";
import type { MountRequest } from "../../plan/request.ts";
import { listFolder, statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import { type PartitionTable, readPartitions } from "../../probe/partitions.ts";
import { probeSource } from "../../probe/source.ts";
import { pickVersion } from "../../probe/versioned.ts";
import { hasOption, isReadOnly } from "../../unit/mount-options.ts";
import { isLuks, openLuks } from "../layers/luks.ts";
import type { Footing, Scaffold } from "../layers/scaffold.ts";
import type { Outcome } from "../outcome.ts";
import { look } from "../session.ts";
import { attachDisk, partitionOf } from "./disk.ts";
import { findVerity, openVerity, type Verity, type VerityWish, withSidecars } from "./verity.ts";

export interface ImageOptions extends VerityWish {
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
  readonly footing: Footing;
  readonly table: PartitionTable;
  readonly options: ImageOptions;
  readonly used: ReadonlyMap<Designator, Used>;
}

/** What every mount of a tree has in common. */
export type TreeRequest = Omit<MountRequest, "what" | "where"> & { readonly where: string };

const PLACES: readonly (readonly [Designator, string])[] = [
  ["usr", "/usr"],
  ["home", "/home"],
  ["srv", "/srv"],
  ["var", "/var"],
  ["tmp", "/var/tmp"],
  ["xbootldr", "/boot"],
  ["esp", "/efi"],
];

export async function dissectPath(path: string, options: ImageOptions): Promise<Dissection> {
  const source = await probeSource(pickVersion(path, [".raw"]), { type: undefined, options: [], canonicalize: true });
  if (source.kind !== "image" && source.kind !== "device")
    throw new StcError("it is neither an image nor a block device");
  const table = await readPartitions(source);
  if (table.scheme === undefined && source.signature?.usage !== "filesystem" && !isLuks(source)) {
    throw new StcError(
      `it holds ${source.signature?.type ?? "neither a partition table nor a file system"}, and is no image`,
    );
  }
  return dissect({ source, requires: [] }, table, options);
}

export function dissect(footing: Footing, table: PartitionTable, options: ImageOptions): Dissection {
  const { what, kind } = footing.source;
  const { policy = parsePolicy("*"), filter = () => true } = options;
  const wish = kind === "image" ? withSidecars(what, options) : options;
  const parts = designate(table, filter, wish.rootHash);
  const allowed = new Map(
    [...parts].filter(
      ([name, part]) => !name.includes("-verity") || permitted(policy, name, part, ["unprotected"]).length > 0,
    ),
  );
  const verities = findVerity(what, allowed, wish);
  const used = new Map<Designator, Used>();
  for (const designator of DESIGNATORS) {
    const [part, verity] = [parts.get(designator), verities.find((one) => one.designator === designator)];
    const ways = permitted(policy, designator, part, offers(part, verity));
    if (part && ways.length > 0)
      used.set(designator, { ...part, ways, verity: ways[0] === "unprotected" ? undefined : verity });
  }
  if (!used.has("root") && !used.has("usr"))
    throw new StcError("the image policy leaves neither its root nor its /usr to use");
  return { footing, table, options, used };
}

/** Mounts the partitions as one tree. `only` limits which, beside the root. */
export async function mountTree(
  scaffold: Scaffold,
  image: Dissection,
  request: TreeRequest,
  only?: readonly Designator[],
): Promise<Outcome[]> {
  const { session } = scaffold;
  const { where: root } = request;
  const disk = await attachDisk(scaffold, image.footing, image.table, isReadOnly(request.options));
  // Every layer is opened first, so that a wrong hash or key mounts nothing.
  const opened = new Map<Designator, Footing>();
  for (const [designator, used] of image.used) {
    const isWanted = designator === "root" || (only ?? PLACES.map(([name]) => name)).includes(designator);
    if (isWanted) opened.set(designator, await openPart(scaffold, image, disk, used, request));
  }

  const outcomes: Outcome[] = [];
  const mountAt = async (designator: Designator, where: string): Promise<void> => {
    const [footing, used] = [opened.get(designator), image.used.get(designator)];
    if (!footing || !used) return;
    const options = optionsFor(request.options, used, footing, image);
    outcomes.push(
      await scaffold.mount(
        { ...request, what: footing.source.what, where, options, canonicalize: false, automount: false },
        footing,
      ),
    );
  };
  if (opened.has("root")) await mountAt("root", root);
  else {
    // Named after the image, so that unmounting the image finds it.
    const source = { kind: "other", what: image.footing.source.what } as const;
    const options = [...request.options.filter((option) => /^no(suid|dev|exec|symfollow)$/.test(option)), "mode=755"];
    outcomes.push(
      await scaffold.mount({ ...request, what: source.what, type: "tmpfs", options }, { source, requires: [] }),
    );
  }

  for (const [designator, path] of PLACES.filter(([name]) => opened.has(name))) {
    const { table } = look(session);
    const boot = resolveInside(root, "/boot");
    const bootIsFree = !opened.has("xbootldr") && statPath(boot) && (table.has(boot) || listFolder(boot).length === 0);
    const where = designator === "esp" && bootIsFree ? boot : resolveInside(root, path);
    if (outcomes.some((outcome) => outcome.where === where))
      throw new StcError(`its ${path} is a link to ${where}, where another partition is`);
    const sealed =
      !session.dryRun && !statPath(where) && table.mountedAt(table.holding(where)).at(-1)?.options.includes("ro");
    if (sealed && designator === "usr") throw new StcError("its root is read-only, and has no /usr to mount on");
    if (sealed)
      session.report.warn(
        `the ${designator} partition is left out: ${path} does not exist, and cannot be made read-only`,
      );
    else await mountAt(designator, where);
  }
  return outcomes;
}

function offers(part: Part | undefined, verity: Verity | undefined): Protection[] {
  if (part?.partition.signature.type === "crypto_LUKS") return ["encrypted"];
  if (!verity) return ["unprotected"];
  const { signature, demanded } = verity;
  if (demanded.signature) return ["signed"];
  return [...(signature ? (["signed"] as const) : []), "verity", ...(demanded.hash ? [] : (["unprotected"] as const))];
}

async function openPart(
  scaffold: Scaffold,
  image: Dissection,
  disk: Footing,
  used: Used,
  { keyFile }: TreeRequest,
): Promise<Footing> {
  const { designator, partition, verity, ways } = used;
  const footing = await partitionOf(scaffold, disk, partition);
  if (verity) {
    const hashes = image.used.get(`${verity.designator}-verity`);
    const tree = verity.file ?? (hashes && (await partitionOf(scaffold, disk, hashes.partition)).source.what) ?? "";
    const signature = ways.includes("signed") ? verity.signature : undefined;
    return openVerity(scaffold, footing, tree, { ...verity, signature }, !ways.includes("verity"));
  }
  if (!isLuks(footing.source)) return footing;
  const inner = await openLuks(scaffold, footing, {
    keyFile,
    readOnly: partition.readOnly,
    discard: image.options.discard === "crypto",
  });
  const cause =
    image.options.policy &&
    objection(image.options.policy(designator), { ...partition, type: inner.source.signature?.type });
  if (cause) throw new StcError(`the image policy is not met: the ${designator} partition ${cause}`);
  return inner;
}

function optionsFor(given: readonly string[], { partition }: Used, { source }: Footing, image: Dissection): string[] {
  const { discard = "disabled" } = image.options;
  const readOnly = partition.readOnly || source.readOnly || isReadOnly(given);
  const wanted = discard !== "disabled" && (discard !== "loop" || image.footing.source.kind === "image");
  const discards = wanted && !readOnly && /^(ext4|xfs|btrfs|f2fs|vfat)$/.test(source.signature?.type ?? "");
  return [
    ...(hasOption(given, "dev", "nodev") ? [] : ["nodev"]),
    ...given.filter((option) => !(readOnly && /^r[ow]$/.test(option))),
    ...(readOnly ? ["ro"] : discards ? ["discard"] : []),
  ];
}
