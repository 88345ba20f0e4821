import type { Obstacle } from "../base/obstacle.ts";
import type { Trouble } from "../base/trouble.ts";
import type { Partition } from "../formats/image/partition-table.ts";
import type { Verity } from "../formats/image/verity.ts";
import type { ItemType } from "../formats/items.ts";
import type { Signature } from "../formats/signature.ts";
import type { Context } from "../jobs/context.ts";
import type { LayerInfo } from "../jobs/layer-info.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import type { Source } from "../probe/source.ts";
import type { LayerItem, LayerTable } from "./item.ts";
import type { LayerBuilder, Opened } from "./opened.ts";

/** A kind of block device that the kernel builds from others, whoever has set it up. */
export interface DeviceKind {
  readonly kind: string;
  /** Whether udev sets such devices up unasked, so that an idle one does not count as a user of what it is built on. */
  readonly isSetUpByUdev?: true;
  /** Says which one of this kind a whole device is, if it is one. Its unit, if stc has one, is named after the answer. */
  identify(device: BlockDevice): string | undefined;
  /** Finds the unit of stc's for a device, where its name does not follow from the identity. */
  unitOf?(device: BlockDevice): string | undefined;
  describe(device: BlockDevice, identity: string): DeviceDescription;
  /** What to add to its state in stc status, where a program must be asked for that. */
  usage?(device: BlockDevice, identity: string): Promise<string | undefined>;
  /** The command that closes a device which no unit of stc's closes. */
  closeCommand(device: BlockDevice, identity: string, options: CloseOptions): string[];
  /** A path that means the same device after it has been closed and opened again, where its node does not. */
  stablePath?(device: BlockDevice, identity: string): string;
  /** Whether it has lost its data, given the devices below it that are left. By default it needs them all. */
  isDefunct?(device: BlockDevice, remaining: readonly BlockDevice[]): boolean | undefined;
  /** What is wrong with one that has not lost its data. Only with `mayAsk` may it run a program. */
  troubles?(device: BlockDevice, remaining: readonly BlockDevice[], mayAsk: boolean): Trouble[] | Promise<Trouble[]>;
  /** Whether the boot would set this device up by itself, and which further devices it would wait for. This needs root. */
  atBoot?(device: BlockDevice, identity: string): Promise<{ obstacles: Obstacle[]; further: BlockDevice[] }>;
  /** Whether a disk with this signature may be the one that a defunct device has lost. */
  mayBeBuiltOn?(device: BlockDevice, signature: Signature): boolean;
}

/** One kind of layer. It is listed in list.ts, and other code reaches it only through this interface. */
export interface Layer<Spec = unknown> extends LayerInfo, DeviceKind {
  /** Each program that it needs, with its Debian package. */
  readonly programs: Readonly<Record<string, string>>;
  /** Says how to open this layer on a source, if it is the next one to open. It changes nothing. */
  detect(below: Source, request: LayerRequest, context: Context): Spec | undefined;
  /** Opens it, or finds it open, and gives the device on top. */
  open(spec: Spec, below: Opened, builder: LayerBuilder): Promise<Opened>;
  /** For a layer that makes several devices: opens all that can hold a file system. */
  openEach?(spec: Spec, below: Opened, builder: LayerBuilder): Promise<Opened[]>;
  /** Whether its device shows the whole disk below it again, and not something that lies inside that. */
  readonly showsSameDisk?: true;
  /** Its type of item in stc.conf. */
  readonly item?: ItemType<LayerItem>;
  /** A system file whose lines are items too. */
  readonly table?: LayerTable;
}

export interface DeviceDescription {
  /** Its word in stc status. */
  readonly kind: string;
  /** Its state, unless that is just "active". */
  readonly state?: string | undefined;
  /** The file that it is built on. */
  readonly file?: string | undefined;
  /** The unit that systemd would have for it. */
  readonly otherUnit?: string | undefined;
  /** The unit of stc's that provides it, if it has none of its own. */
  readonly groupUnit?: string | undefined;
  /** For a device that should not stay open unnoticed: what it is, and how to close it. */
  readonly reminder?: readonly [what: string, remedy: string] | undefined;
}

export interface CloseOptions {
  /** Whether the idle devices that were set up together with it are to go too. */
  readonly withGroup: boolean;
  readonly isDefunct: boolean;
}

/** A mount request, and what the code for partitioned images asks of a layer in addition. */
export interface LayerRequest extends Omit<MountRequest, "what"> {
  /** Asks for a device whose partitions the kernel has scanned. */
  readonly partitionScan?: { readonly readOnly: boolean; readonly sectorSize: number | undefined };
  /** Asks for the source to be checked against a hash tree. */
  readonly integrity?: { readonly verity: Verity; readonly tree: string; readonly mustBeSigned: boolean };
  readonly discard?: boolean | undefined;
  /** Asks for a device for this partition, where the kernel makes none. */
  readonly mapPartition?: Partition;
  /** The key for an encrypted volume, in place of any other. */
  readonly key?: Buffer | undefined;
  /** Leaves an encrypted volume locked rather than ask for a passphrase. */
  readonly neverAsks?: boolean | undefined;
  /** What the user called the source. */
  readonly what?: string;
}
