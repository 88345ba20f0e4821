import { isRoot } from "../base/root.ts";
import type { AskSecret } from "../base/secret.ts";
import type { Trouble } from "../base/trouble.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { statPath } from "../probe/files.ts";
import type { Host } from "../systemd/bus/host.ts";
import type { Manager } from "../systemd/bus/manager.ts";
import type { LayerInfo } from "./layer-info.ts";

/** How a call speaks while it runs. Its result is its return value. */
export interface Reporter {
  warn(text: string, details?: readonly string[]): void;
  /** Something that is worth knowing, and is no cause for concern. */
  notice(text: string): void;
  /** What we wait for now. It is worth showing only if the wait goes on. */
  waiting(text: string): void;
}

/** What the steps of one call share. The manager is not contacted before it is first asked for something. */
export interface Context {
  readonly host: Host;
  /** Whether the manager's files, devices and mounts are those of this machine. */
  readonly local: boolean;
  readonly manager: Manager;
  /** Whether to wait for jobs. */
  readonly block: boolean;
  readonly dryRun: boolean;
  readonly signal: AbortSignal;
  readonly report: Reporter;
  /** Asks the caller for a passphrase. A text in its place says why that cannot be done. */
  readonly askSecret: AskSecret | string;
  /** Runs some work while the questions of systemd's own units reach the user. */
  readonly withPasswordAgent: ((work: () => Promise<void>) => Promise<void>) | undefined;
  /** For stc run: the unit whose stop also stops each mount unit that this call makes. */
  readonly mountsEndWith?: string | undefined;
  /** For stc run --chroot: the names that encrypted volumes are to get, by their UUIDs. */
  readonly mappingNames?: ReadonlyMap<string, string> | undefined;
  /** The inverses of the changes that have been made so far, oldest first. See undo.ts. */
  readonly undo: Inverse[];
  /** What to tell the user of those changes once none of them can be undone by a failure. See undo.ts. */
  readonly announcements: string[];
  /** Runs this when the call has ended, in whichever way. The last one that is given runs first. */
  atEnd(action: () => unknown): void;
  /** Loads the code for layers. */
  layers(): Promise<readonly LayerInfo[]>;
  /** What a layer's device and those below it say of their health. With `mayAsk`, their programs are run for that. */
  layerTroubles(device: BlockDevice, mayAsk: boolean): Promise<Trouble[]>;
}

/** Takes back one change. It looks at the live state first, and does nothing if the change is no longer there. */
export type Inverse = (context: Context) => Promise<unknown>;

/** The same context for undoing: it waits for its jobs, and the interrupt that led here does not stop it. */
export function forCleanUp(context: Context): Context {
  return { ...context, block: true, undo: [], signal: new AbortController().signal };
}

/** Whether an ordinary user asks this machine's system manager for a change. */
export function isUnprivileged({ local, host, dryRun }: Context): boolean {
  return !isRoot() && local && host.scope === "system" && !dryRun;
}

/** Whether a snapshot can be laid over a source. A dry run plans as if it had the right to. */
export function canSnapshot({ host, dryRun }: Context): boolean {
  return host.scope === "system" && (dryRun || isRoot()) && statPath("/dev/mapper/control") !== undefined;
}
