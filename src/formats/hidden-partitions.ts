import type { Signature } from "./signature.ts";

/** Partition types that belong to firmware or to a maker's tools, as GPT and MBR number them. */
const TYPES: Readonly<Record<string, string>> = {
  "an EFI system partition": "c12a7328-f81f-11d2-ba4b-00a0c93ec93b 0xef",
  "a boot loader's partition": `bc13c2ff-59e6-4262-a352-b275fd6f7172 21686148-6449-6e6f-744e-656564454649
    426f6f74-0000-11aa-aa11-00306543ecac 0xea`,
  "a recovery partition": `de94bba4-06d1-4d40-a16a-bfd50179d6ac e3c9e316-0b5c-4db8-817d-f92df00215ae
    bfbfafe7-a34f-448a-9a5b-6213eb736c22 f4019732-066e-4e12-8273-346c5641494f 0x12 0x27 0x84 0xde 0xfe`,
  "a hidden partition": "0x11 0x14 0x16 0x17 0x1b 0x1c 0x1e",
};

/** GPT's attributes "required by the platform", "hidden" and "no automount". */
const HIDING_FLAGS = (1n << 0n) | (1n << 62n) | (1n << 63n);

/** Some makers give their partitions an ordinary type. */
const RECOVERY_LABEL =
  /^(recovery([ _]partition)?|(lenovo|hp)_recovery|dell(utility|restore)|system[ _](drv|reserved)|winre_drv)$/i;

/** What kind of partition it is, if it is one that holds no user's files. `property` reads udev's record of it. */
export function hiddenPartitionKind(
  property: (name: string) => string | undefined,
  { type, label }: Signature,
): string | undefined {
  const partitionType = property("ID_PART_ENTRY_TYPE")?.toLowerCase();
  // A hybrid ISO gives its main partition any type, often a hidden one.
  if (partitionType === undefined || type === "iso9660" || type === "udf") return undefined;
  const [kind] = Object.entries(TYPES).find(([, types]) => types.split(/\s+/).includes(partitionType)) ?? [];
  if (kind) return kind;
  if ((type === "vfat" || type === "ntfs") && RECOVERY_LABEL.test(label ?? "")) return "a recovery partition";
  const flags = property("ID_PART_ENTRY_SCHEME") === "gpt" ? BigInt(property("ID_PART_ENTRY_FLAGS") ?? 0) : 0n;
  return flags & HIDING_FLAGS ? "a hidden partition" : undefined;
}
