import type { Origin, Problems } from "../formats/text-file.ts";
import type { Context } from "../jobs/context.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import type { DeviceScan } from "../probe/device-scan.ts";
import type { Source } from "../probe/source.ts";
import type { LayerBuilder, Opened } from "./opened.ts";

/** An item of stc.conf that is a layer. */
export interface LayerItem {
  /** What it is made from, in the words of its file. */
  readonly source: string;
  /** `mayAppearLater` says that its devices need not be looked for, since they would come out of a stopped item. */
  status(scan: DeviceScan, mayAppearLater: boolean): Promise<ItemFacts>;
  open(builder: LayerBuilder, requires: readonly string[], options: StartOptions): Promise<Opened>;
  /** Warns of what would make it fail or be unsafe. */
  verify?(origin: Origin, problems: Problems): void;
}

export interface LayerTable {
  readonly name: string;
  items(context: Context): (Origin & { readonly id: string; readonly item: LayerItem })[];
  /** Checks the machine's own file or the chosen one, and gives its number of lines. */
  verify(chosen: string | undefined, problems: Problems): number;
  readonly file: string;
  /** The line that opens a device at boot, if the device is of this kind. */
  lineFor(context: Context, device: LayerDevice): Promise<LayerLine | undefined>;
  /** What the boot reads for the device that is built on `below`: undefined if it has no line, and nothing if it needs none. */
  filesFor(context: Context, below: Source): readonly string[] | undefined;
  /** The numbers of the lines that --persist has written for the device at `path`. */
  ownLines(text: string, path: string): number[];
}

export interface LayerDevice {
  readonly path: string;
  readonly below: Source;
  /** A name for `below` that outlasts a reboot. */
  readonly name: string;
  readonly keyFile: string | undefined;
  /** Whether it needs no service and no network, so that the boot can wait for it before it starts those. */
  readonly isEarly: boolean;
  /** Whether the boot does not mount it, and so should not open it either. */
  readonly isOnDemand: boolean;
  /** Whether it, or a file that it reads, needs the network. */
  readonly needsNetwork: boolean;
  /** The units that this call has started. A layer that was open before has not tried the key. */
  readonly started: readonly string[];
}

export interface LayerLine {
  readonly table: LayerTable;
  /** The device that it makes. */
  readonly path: string;
  /** Undefined if the table has a line for the device that is to stay as it is. */
  readonly text: string | undefined;
}

export interface StartOptions {
  readonly degraded?: boolean | undefined;
  readonly keyFile?: string | undefined;
}

/** What the kernel shows of one item. */
export interface ItemFacts {
  readonly up: boolean;
  /** Whether all that it is made of is here. */
  readonly present: boolean;
  /** The device that it makes, or is mounted from. */
  readonly device?: BlockDevice | undefined;
  /** Those of its own devices that are here. */
  readonly lower: readonly BlockDevice[];
  /** Whether --degraded may start it with only those. */
  readonly mayStartDegraded?: boolean;
  /** Whether it runs without one of its disks. */
  readonly isDegraded?: boolean;
  readonly note?: string | undefined;
}
