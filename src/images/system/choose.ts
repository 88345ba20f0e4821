import { resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { shellWord } from "../../base/shell-word.ts";
import type { Partition } from "../../formats/image/partition-table.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import type { StackBuilder } from "../../stack/builder.ts";
import { lastValue } from "../../systemd/unit/mount-options.ts";
import { partitionsCalled } from "../choose-partitions.ts";
import type { Part } from "../given-disks.ts";
import { ancestry, type GivenDisks } from "../given-disks.ts";
import type { System } from "./find.ts";
import { findSystems } from "./find.ts";

/** Opens the disks as far as it takes to find their one system. Undefined if they hold none. */
export async function chooseSystem(
  builder: StackBuilder,
  disks: GivenDisks,
  request: MountRequest,
): Promise<System | undefined> {
  const seen = new Set<Part>();
  const systems: System[] = [];
  let hasUnlocked = false;
  for (;;) {
    const candidates = await openUnencrypted(disks, request);
    const fresh = candidates.filter((part) => !seen.has(part) && part.signature.usage === "filesystem");
    for (const part of fresh) seen.add(part);
    if (fresh.length > 0 && !builder.context.dryRun)
      systems.push(...(await findSystems(builder, disks, fresh, request)));

    const [locked] = await picked(
      disks.closedParts().filter(({ signature }) => signature.type === "crypto_LUKS"),
      request,
      false,
    );
    if (!locked) break;
    // Once a system is open, its crypttab may have the keys for the rest. Only a known passphrase is tried on them now.
    await disks.openPart(locked, { neverAsks: hasUnlocked && systems.length > 0 });
    hasUnlocked ||= !disks.failures.has(locked);
  }

  const subvolume = lastValue(request.options, "subvol");
  const wanted = systems.filter((system) => subvolume === undefined || system.subvolume === resolve("/", subvolume));
  if (wanted.length <= 1) return wanted[0];
  throw new StcError("ambiguous", `it has ${wanted.length} systems`, {
    details: await Promise.all(
      wanted.map(
        async ({ root, subvolume, name }) => `${(await flagsFor(root, subvolume)).map(shellWord).join(" ")}  ${name}`,
      ),
    ),
    remedy: "Pick one with the flags before its name.",
  });
}

/** Gives the parts that --partition and --volume allow for the root. */
async function openUnencrypted(disks: GivenDisks, request: MountRequest): Promise<Part[]> {
  for (;;) {
    const [next] = await picked(
      disks.closedParts().filter(({ signature }) => signature.usage !== "crypto"),
      request,
      false,
    );
    if (!next) return picked(disks.parts, request, true);
    await disks.openPart(next);
  }
}

/** The parts that lie in the partition and the volume that were asked for. Unless `isFinal`, also those that may hold them. */
async function picked(parts: readonly Part[], { partition, volume }: MountRequest, isFinal: boolean): Promise<Part[]> {
  const wantedPartitions =
    partition === undefined ? [] : /^[\d/]+$/.test(partition) ? partition.split("/") : [partition];
  const fits = async (part: Part): Promise<boolean> => {
    const { partitions, volumes } = await placeOf(part);
    const inPartition = wantedPartitions.every((name, level) => {
      const own = partitions[level];
      return own ? partitionsCalled(name, [own]).length > 0 : !isFinal;
    });
    if (volume === undefined) return inPartition;
    const isNamed = (paths: readonly string[]): boolean => paths[0]?.endsWith(`/${volume}`) === true;
    return inPartition && (volumes.length > 0 ? volumes.some(isNamed) : !isFinal);
  };
  const answers = await Promise.all(parts.map(fits));
  return parts.filter((_part, index) => answers[index]);
}

/** The partitions that a part lies in, and the former paths of the logical volumes, each the outermost first. */
async function placeOf(part: Part): Promise<{ partitions: Partition[]; volumes: (readonly string[])[] }> {
  const chain = ancestry(part);
  const volumes = chain.filter(({ parent }) => parent?.signature.type === "LVM2_member");
  return {
    partitions: chain.flatMap(({ partition }) => partition ?? []),
    volumes: await Promise.all(volumes.map(async (volume) => (await volume.open()).source.formerPaths ?? [])),
  };
}

/** The flags that pick a part, or a subvolume of it. */
export async function flagsFor(part: Part, subvolume?: string): Promise<string[]> {
  const { partitions, volumes } = await placeOf(part);
  const volume = volumes.at(-1)?.[0]?.slice("/dev/".length);
  return [
    ...(partitions.length > 0 ? [`--partition=${partitions.map(({ number }) => number).join("/")}`] : []),
    ...(volume ? [`--volume=${volume}`] : []),
    ...(subvolume ? [`--options=subvol=${subvolume}`] : []),
  ];
}
