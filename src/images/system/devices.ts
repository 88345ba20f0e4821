import { StcError } from "../../base/error.ts";
import type { CrypttabEntry } from "../../formats/crypttab.ts";
import { readBytes, statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import { OWN_UUID_ENDING, otherDevicesOf } from "../../probe/superblock.ts";
import { areMembers } from "../../probe/tag.ts";
import { hasOption, lastValue } from "../../systemd/unit/mount-options.ts";
import type { GivenDisks, Part } from "../given-disks.ts";
import type { System } from "./find.ts";
import type { Named } from "./names.ts";
import { partsNamed } from "./names.ts";

/** cryptsetup's own limit. */
const MAX_KEY_BYTES = 8 * 2 ** 20;

type NamedPart = Named & { readonly part: Part };

/** Finds the devices that the lines of a system name, and opens the layers that they lie in. */
export class SystemDevices {
  private readonly named = new Map<Part, NamedPart>();
  private readonly triedEntries = new Set<CrypttabEntry>();

  constructor(
    private readonly disks: GivenDisks,
    private readonly system: System,
    /** Where its root is mounted, for the key files of its crypttab. */
    private readonly where: string,
  ) {}

  /** Throws if the given disks have no such file system, or more than one. */
  async fileSystemNamed(name: string): Promise<Part> {
    let found = await this.lookUp(name);
    while (found.length === 0 && (await this.openMore())) found = await this.lookUp(name);
    const [first] = found;
    if (!first) {
      const details = [...this.disks.failures.values()].map(({ message }) => message);
      throw new StcError("not-found", `the given disks have no ${name}`, { details });
    }
    if (found.length > 1 && !areMembers(found.map(({ signature }) => signature)))
      throw new StcError("ambiguous", `the given disks have ${name} ${found.length} times`);
    if (first.signature.usage !== "filesystem") throw new StcError("not-mountable", `${name} holds no file system`);
    return first;
  }

  /** Opens what needs no new key, or else one volume of the system's crypttab. Gives false if nothing is left to try. */
  private async openMore(): Promise<boolean> {
    const { disks } = this;
    const isWorthTrying = ({ signature }: Part): boolean =>
      signature.usage !== "crypto" || signature.type === "crypto_LUKS";
    if (disks.closedParts().some(isWorthTrying)) {
      await disks.lookInto(isWorthTrying, { neverAsks: true });
      return true;
    }
    for (const entry of this.system.crypttab) {
      if (this.triedEntries.has(entry) || hasOption(entry.options, "swap", "tmp", "noauto")) continue;
      const [part] = await this.lookUp(entry.device);
      const isLocked = part?.signature.usage === "crypto" && (!disks.isUsed(part) || disks.failures.has(part));
      if (!isLocked) continue;
      this.triedEntries.add(entry);
      const key = this.keyOf(entry);
      await disks.openPart(part, { key, keyFile: undefined }).finally(() => key?.fill(0));
      return true;
    }
    return false;
  }

  /** The key file of a line, if it lies in what has been mounted of the system. */
  private keyOf({ name, key, keyDevice, options }: CrypttabEntry): Buffer | undefined {
    const path = resolveInside(this.where, key ?? `/etc/cryptsetup-keys.d/${name}.key`);
    const stats = statPath(path);
    if (keyDevice !== undefined || !stats?.isFile()) return undefined;
    const number = (option: string): number => Number(lastValue(options, option)) || 0;
    const length = Math.min(number("keyfile-size") || stats.size, MAX_KEY_BYTES);
    return readBytes(path, number("keyfile-offset"), length).bytes;
  }

  private async lookUp(name: string): Promise<Part[]> {
    for (const part of this.disks.parts) if (!this.named.has(part)) this.named.set(part, await this.describe(part));
    const { root, fstab, crypttab } = this.system;
    const naming = {
      root: this.named.get(root) as NamedPart,
      rootName: fstab.find(({ where }) => where === "/")?.what,
      mappings: new Map(crypttab.map((entry) => [entry.name, entry.device])),
    };
    return partsNamed(name, [...this.named.values()], naming).map(({ part }) => part);
  }

  private async describe(part: Part): Promise<NamedPart> {
    const { partition, parent, signature } = part;

    // In a snapshot, an earlier call may have given a btrfs on several disks a new UUID.
    const isRenamed = signature.type === "btrfs" && signature.uuid?.endsWith(OWN_UUID_ENDING.toString("hex"));
    // A partition is opened only when it is needed, and every other part is open already.
    const source = partition && !isRenamed ? undefined : (await part.open()).source;
    const former = source && isRenamed ? otherDevicesOf(source)?.uuid : undefined;
    const uuid = former?.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-") ?? signature.uuid;
    return {
      ...{ part, partition, parent: parent && this.named.get(parent) },
      signature: { ...signature, uuid },
      formerPaths: partition ? undefined : source?.formerPaths,
    };
  }
}
