import fc from "fast-check";
import { chance } from "../sequences/step.ts";

/** One mount of a round. A later one may lie below it, or have its source or its key on it. */
export interface Stack {
  readonly name: string;
  readonly where: string;
  /** Makes its source, and prints that. */
  readonly build: string;
  readonly flags: readonly string[];
  /** A transient mount must only shut down in order, with its last write saved. */
  readonly isKept: boolean;
  /** Whether its disk is missing at the boot. */
  readonly isLoose: boolean;
}

const ON_DISKS: readonly [layers: string, disks: number][] = [
  ["ext4", 1],
  ["btrfs", 2],
  ["luks ext4", 1],
  ["luks btrfs", 2],
  ["lvm ext4", 1],
  ["skipped ext4", 1],
  ["luks lvm ext4", 1],
  ["luks lvm ext4", 2],
  ["lvm luks ext4", 1],
  ["raid ext4", 2],
  ["raid luks lvm ext4", 2],
  ["luks raid ext4", 2],
];

const wish = fc.record({
  kind: fc.constantFrom("disks", "disks", "disks", "disks", "image", "vault", "bind", "overlay", "nfs", "smb"),
  onDisks: fc.constantFrom(...ON_DISKS),
  /** Each of these picks an earlier stack, or none. */
  parent: fc.nat(),
  holder: fc.nat(),
  automount: chance(30),
  noexec: chance(30),
  isTransient: chance(12),
  isClosed: chance(50),
  keyInMemory: chance(10),
});

/** The stacks that are kept at once for one reboot. */
export function stacksOf(seed: number, count: number): Stack[] {
  const arbitrary = fc.tuple(fc.array(wish, { minLength: count, maxLength: count }), chance(40));
  const [[wishes, hasLoose]] = fc.sample(arbitrary, { seed, numRuns: 1, unbiased: true });
  const stacks: (Stack & { holdsFiles: boolean })[] = [];
  let partitions = 0;
  for (const [
    index,
    { kind, onDisks, parent, holder, automount, noexec, isTransient, isClosed, keyInMemory },
  ] of wishes.entries()) {
    const name = `s${index}`;
    const earlier = (number: number) => stacks.filter(({ holdsFiles }) => holdsFiles)[number % (2 * index + 1)]?.where;
    const where = `${earlier(parent) ?? "/mnt"}/${name}`;
    const folder = `${earlier(holder) ?? "/work"}/for-${name}`;
    const isLoose = hasLoose && index === count - 1;
    const [layers, disks] = isLoose ? ["lvm ext4", 1] : onDisks;
    const devices = isLoose ? ["/dev/loop61p1"] : Array.from({ length: disks }, () => `/dev/loop60p${++partitions}`);
    const key = keyInMemory ? `/dev/shm/${name}.key` : `${folder}/key`;
    const closes = isClosed && disks === 1 && layers !== "skipped ext4";
    const sources = {
      disks: {
        build: `top=$(build_stack ${name} '${layers}' ${devices.join(" ")}); ${closes ? `close_stack_named ${name}; top=${devices[0]}` : ":"}; echo $top`,
        flags: layers.includes("luks") ? [`--key-file=${key}`] : [],
      },
      image: {
        build: `truncate -s 3M ${folder}/img; mkfs.ext2 -q -d /work/${name} ${folder}/img; echo ${folder}/img`,
        flags: [],
      },
      vault: {
        build: `truncate -s 6M ${folder}/img; build_stack ${name} 'luks ext4' ${folder}/img >&2; close_stack_named ${name}; echo ${folder}/img`,
        flags: [`--key-file=${key}`],
      },
      bind: { build: `cp -r /work/${name} ${folder}/; echo ${folder}/${name}`, flags: ["-o bind"] },
      overlay: {
        build: `cp -r /work/${name} ${folder}/; mkdir /work/${name}-{upper,work}; echo overlay`,
        flags: [`-t overlay -o lowerdir=${folder}/${name},upperdir=/work/${name}-upper,workdir=/work/${name}-work`],
      },
      nfs: {
        build: `cp -r /work/${name} /work/served; echo 127.0.0.1:/work/served/${name}`,
        flags: ["-o vers=3,nolock"],
      },
      smb: {
        build: `cp -r /work/${name} /work/served; echo smb://alice@127.0.0.1/files/${name}`,
        flags: ["--key-file=/work/key"],
      },
    };
    const { build, flags } = sources[isLoose ? "disks" : kind];
    const common = `signed /work/${name}; mkdir -p ${folder}; install -m 600 /work/key ${key}`;
    stacks.push({
      name,
      where,
      build: `${common}; ${build}`,
      flags: [
        ...flags,
        ...(automount && !isLoose ? ["-A"] : []),
        ...(noexec ? ["-o noexec"] : []),
        ...(isLoose ? ["-o x-systemd.device-timeout=5s"] : []),
      ],
      // After the reboot the test mounts a transient one again by the same command, which needs its layers as they were.
      isKept: isLoose || !isTransient || keyInMemory || (kind === "disks" && layers !== "ext4"),
      isLoose,
      // An image is too small for further images.
      holdsFiles: /^(disks|nfs|smb)$/.test(kind) && !isLoose,
    });
  }
  return stacks;
}
