import { StcError } from "../../error.ts";
import type { Designator } from "../../image/designators.ts";
import { objection } from "../../image/policy.ts";
import type { MountRequest } from "../../plan/request.ts";
import { listFolder, statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import { isReadOnly, unlessGiven } from "../../unit/mount-options.ts";
import type { Footing } from "../layers/footing.ts";
import { isLuks, openLuks } from "../layers/luks.ts";
import type { Scaffold } from "../layers/scaffold.ts";
import { openVerity } from "../layers/verity.ts";
import type { Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import { attachDisk, partitionOf, readOnlyOptions } from "./disk.ts";
import type { Dissection, Used } from "./dissection.ts";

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
    const sealed = cannotBeMade(session, where);
    if (sealed && designator === "usr") throw new StcError("its root is read-only, and has no /usr to mount on");
    if (sealed)
      session.report.warn(
        `the ${designator} partition is left out: ${path} does not exist, and its file system is read-only`,
      );
    else await mountAt(designator, where);
  }
  return outcomes;
}

/** Whether a mount point is missing from a file system that is read-only. */
export function cannotBeMade(session: Session, where: string): boolean {
  return (
    !session.dryRun && !statPath(where) && (look(session).table.entryHolding(where)?.options.includes("ro") ?? false)
  );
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

function optionsFor(
  given: readonly string[],
  { designator, partition }: Used,
  { source }: Footing,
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
  if (source.readOnly || partition.readOnly || isReadOnly(given)) return readOnlyOptions(own, type);
  const { discard = "disabled" } = image.options;
  const wanted = discard !== "disabled" && (discard !== "loop" || image.footing.source.kind === "image");
  return wanted && /^(ext4|xfs|btrfs|f2fs|vfat)$/.test(type ?? "") ? [...own, "discard"] : own;
}
