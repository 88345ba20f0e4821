import { StcError } from "../base/error.ts";
import type { Designator } from "../formats/image/designators.ts";
import { policyViolation } from "../formats/image/policy.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { type Opened, sourceAlone } from "../layers/opened.ts";
import type { Outcome } from "../mounts/outcome.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import { listFolder, statPath } from "../probe/files.ts";
import { resolveInside } from "../probe/inside.ts";
import type { StackBuilder } from "../stack/builder.ts";
import { openLayer, openLayers } from "../stack/open.ts";
import { isReadOnly, unlessGiven } from "../systemd/unit/mount-options.ts";
import { attachDisk, partitionOf, readOnlyOptions } from "./disk.ts";
import { type Dissection, imagePath, type Used } from "./dissection.ts";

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

/** Mounts the partitions as one tree. `only` limits which, beside the root. */
export async function mountTree(
  builder: StackBuilder,
  image: Dissection,
  request: TreeRequest,
  only?: readonly Designator[],
): Promise<Outcome[]> {
  const { context } = builder;
  const { where: root } = request;
  const disk = await attachDisk(builder, image.opened, image.table, isReadOnly(request.options));
  // Every layer is opened first, so that a wrong hash or key mounts nothing.
  const opened = new Map<Designator, Opened>();
  for (const [designator, used] of image.used) {
    const isWanted = designator === "root" || (only ?? PLACES.map(([name]) => name)).includes(designator);
    if (isWanted) opened.set(designator, await openPart(builder, image, disk, used, request));
  }

  const outcomes: Outcome[] = [];
  const mountAt = async (designator: Designator, where: string): Promise<void> => {
    const [below, used] = [opened.get(designator), image.used.get(designator)];
    if (!below || !used) return;
    const options = optionsFor(request.options, used, below, image);
    outcomes.push(
      await builder.mount(
        { ...request, what: below.source.what, where, options, canonicalize: false, automount: false },
        below,
      ),
    );
  };
  if (opened.has("root")) await mountAt("root", root);
  else {
    // Named after the image, so that unmounting the image finds it.
    const what = imagePath(image);
    const options = [...request.options.filter((option) => /^no(suid|dev|exec|symfollow)$/.test(option)), "mode=755"];
    outcomes.push(await builder.mount({ ...request, what, type: "tmpfs", options }, sourceAlone("other", what)));
  }

  for (const [designator, path] of PLACES.filter(([name]) => opened.has(name))) {
    const { table } = readMounts(context);
    const boot = resolveInside(root, "/boot");
    const bootIsFree = !opened.has("xbootldr") && statPath(boot) && (table.has(boot) || listFolder(boot).length === 0);
    const where = designator === "esp" && bootIsFree ? boot : resolveInside(root, path);
    if (outcomes.some((outcome) => outcome.where === where))
      throw new StcError("not-mountable", `its ${path} is a link to ${where}, where another partition is`);
    const sealed = cannotBeMade(context, where);
    if (sealed && designator === "usr")
      throw new StcError("not-mountable", "its root is read-only, and has no /usr to mount on");
    if (sealed)
      context.report.warn(
        `the ${designator} partition is left out: ${path} does not exist, and its file system is read-only`,
      );
    else await mountAt(designator, where);
  }
  return outcomes;
}

/** Whether a mount point is missing from a file system that is read-only. */
export function cannotBeMade(context: Context, where: string): boolean {
  return (
    !context.dryRun &&
    !statPath(where) &&
    (readMounts(context).table.entryHolding(where)?.options.includes("ro") ?? false)
  );
}

async function openPart(
  builder: StackBuilder,
  image: Dissection,
  disk: Opened,
  used: Used,
  request: TreeRequest,
): Promise<Opened> {
  const { designator, partition, verity, ways } = used;
  const below = await partitionOf(builder, disk, partition);
  if (verity) {
    const hashes = image.used.get(`${verity.designator}-verity`);
    const tree = verity.file ?? (hashes && (await partitionOf(builder, disk, hashes.partition)).source.what) ?? "";
    const signature = ways.includes("signed") ? verity.signature : undefined;
    const integrity = { verity: { ...verity, signature }, tree, mustBeSigned: !ways.includes("verity") };
    return (await openLayer(builder, below, { options: [], integrity })) ?? below;
  }
  // Of the tree's flags, only these say how to open what is inside a partition.
  const { keyFile, degraded } = request;
  const openRest = (opened: Opened): Promise<Opened> =>
    opened.source.signature?.usage === "raid"
      ? openLayers(builder, opened, { options: [], keyFile, degraded })
      : Promise.resolve(opened);
  if (ways[0] !== "encrypted") return openRest(below);
  const inner =
    (await openLayer(builder, below, { options: [], keyFile, discard: image.options.discard === "crypto" })) ?? below;
  const cause =
    image.options.policy &&
    policyViolation(image.options.policy(designator), { ...partition, type: inner.source.signature?.type });
  if (cause) throw new StcError("untrusted", `the image policy is not met: the ${designator} partition ${cause}`);
  return openRest(inner);
}

function optionsFor(
  given: readonly string[],
  { designator, partition }: Used,
  { source }: Opened,
  image: Dissection,
): string[] {
  const type = source.signature?.type;

  // A boot partition holds the random seed, and FAT has no modes to keep it from other users.
  const isBoot = type === "vfat" && (designator === "esp" || designator === "xbootldr");
  const own = [
    ...unlessGiven(given, "nodev", "dev"),
    ...(isBoot ? [...unlessGiven(given, "umask=0077", "fmask", "dmask"), ...unlessGiven(given, "noexec", "exec")] : []),
    ...given,
  ];
  if (source.readOnly || partition.readOnly || isReadOnly(given)) return readOnlyOptions(own, source);
  const { discard = "disabled" } = image.options;
  const wanted = discard !== "disabled" && (discard !== "loop" || image.opened.source.kind === "image");
  return wanted && /^(ext4|xfs|btrfs|f2fs|vfat)$/.test(type ?? "") ? [...own, "discard"] : own;
}
