import type { AskSecret } from "../base/secret.ts";
import type {
  CheckResult,
  Device,
  DiskContent,
  Finding,
  ImageResult,
  ItemResult,
  ListedShare,
  MountResult,
  MountStatus,
  MountSummary,
  StorageEvent,
} from "../operations/results.ts";

/// <reference lib="esnext.disposable" preserve="true" />

// The library's interface. See docs/library.md.

export interface ConnectOptions {
  /** Which manager to talk to. The default is "system". */
  readonly scope?: "system" | "user" | undefined;
  /** [USER@]HOST[:PORT][/CONTAINER], over ssh. */
  readonly host?: string | undefined;
  /** A local container. */
  readonly machine?: string | undefined;
  /** Gets what the commands print as warnings and notices. Without it they are dropped. */
  readonly onWarning?: ((message: string, details: readonly string[]) => void) | undefined;
  /** Asked for a passphrase or password where there is no key file. Without it, such a call fails with "no-key". */
  readonly askSecret?: AskSecret | undefined;
}

export interface CallOptions {
  /** Aborting undoes what the call has set up, and rejects it with "interrupted". */
  readonly signal?: AbortSignal | undefined;
  /** Changes nothing, and gives the result that the call would have. */
  readonly dryRun?: boolean | undefined;
  /** Gets the warnings of this call, in place of the connection's `onWarning`. */
  readonly onWarning?: ConnectOptions["onWarning"];
}

type Strings = string | readonly string[] | undefined;

/** Each field is the flag of stc-mount(1) with that name. */
export interface MountOptions extends CallOptions {
  /** A device, an image, a tag such as LABEL=photos, a share, or a mount point in fstab. `all` and `tmpfs` need none. */
  readonly what?: string | undefined;
  readonly where?: string | undefined;
  readonly type?: string | undefined;
  readonly options?: Strings;
  /** A name, or a user ID. */
  readonly owner?: string | number | undefined;
  /** [UID:]USER. */
  readonly mapOwner?: string | number | undefined;
  readonly fsck?: boolean | undefined;
  readonly automount?: boolean | undefined;
  /** A time span such as "5min", or seconds. */
  readonly timeoutIdleSec?: string | number | undefined;
  readonly bindDevice?: boolean | undefined;
  readonly discover?: boolean | undefined;
  readonly description?: string | undefined;
  /** Each as NAME=VALUE. */
  readonly property?: Strings;
  readonly automountProperty?: Strings;
  readonly collect?: boolean | undefined;
  readonly canonicalize?: boolean | undefined;
  readonly tmpfs?: boolean | undefined;
  readonly all?: boolean | undefined;
  readonly mediaDir?: string | undefined;
  readonly keyFile?: string | undefined;
  readonly volume?: string | undefined;
  readonly partition?: string | number | undefined;
  readonly degraded?: boolean | undefined;
  readonly member?: Strings;
  readonly tree?: boolean | undefined;
  readonly fstab?: string | undefined;
  readonly readOnly?: boolean | undefined;
  readonly ephemeral?: boolean | undefined;
  readonly backingDir?: Strings;
  readonly persist?: boolean | undefined;
  readonly replace?: boolean | undefined;
  /** These are other names for `timeoutIdleSec`, `property`, `automountProperty`, `backingDir` and `member`. */
  readonly timeoutIdle?: string | number | undefined;
  readonly properties?: Strings;
  readonly automountProperties?: Strings;
  readonly backingDirs?: Strings;
  readonly members?: Strings;
}

/** Each field is the flag of stc-umount(1) with that name. */
export interface UnmountCallOptions extends CallOptions {
  readonly recursive?: boolean | undefined;
  readonly eject?: boolean | undefined;
  readonly lazy?: boolean | undefined;
  readonly force?: boolean | undefined;
  readonly forget?: boolean | undefined;
  readonly fstab?: string | undefined;
}

export interface ListSharesOptions extends CallOptions {
  readonly keyFile?: string | undefined;
}

export interface ListContentsOptions extends CallOptions {
  readonly keyFile?: string | undefined;
  readonly member?: Strings;
  readonly degraded?: boolean | undefined;
  readonly backingDir?: Strings;
}

export interface ItemOptions extends CallOptions {
  /** Read in place of /etc/stc.conf and /etc/stc.conf.d. */
  readonly config?: string | undefined;
}

export interface StartCallOptions extends ItemOptions {
  readonly keyFile?: string | undefined;
  readonly degraded?: boolean | undefined;
}

/** If files are named, only those are checked. */
export interface VerifyOptions extends ItemOptions {
  readonly fstab?: string | undefined;
  readonly crypttab?: string | undefined;
}

export interface DissectOptions extends CallOptions {
  readonly keyFile?: string | undefined;
  readonly imagePolicy?: string | undefined;
  readonly rootHash?: string | undefined;
}

/** Disposing of it undoes the call, and leaves what was there before or has come since. */
export type Mount = MountResult & Unmountable;

export interface Unmountable extends AsyncDisposable {
  /** Unmounts what the result names, whoever has mounted it. For `all`, that is the lines which the call has mounted. */
  unmount(options?: UnmountCallOptions): Promise<readonly MountResult[]>;
}

export interface Connection extends AsyncDisposable {
  mount(
    request: MountOptions & { readonly all: true },
    options?: CallOptions,
  ): Promise<readonly MountResult[] & Unmountable>;
  mount(request: MountOptions, options?: CallOptions): Promise<Mount>;
  unmount(targets: string | readonly string[], options?: UnmountCallOptions): Promise<readonly MountResult[]>;
  /** The devices that can be mounted. */
  list(options?: CallOptions): Promise<readonly Device[]>;
  /** The shares of smb://[USER@]HOST, or the exports of nfs://HOST. */
  listShares(address: string, options?: ListSharesOptions): Promise<readonly ListedShare[]>;
  /** What is on a disk or in an image. Nothing is written to it, and nothing stays open. */
  listContents(source: string, options?: ListContentsOptions): Promise<DiskContent>;
  /** The items of stc.conf. */
  listItems(options?: ItemOptions): Promise<readonly ItemResult[]>;
  /** One row for each mount of a real file system. */
  status(options?: CallOptions): Promise<readonly MountSummary[]>;
  status(targets: string | readonly string[], options?: ItemOptions): Promise<readonly MountStatus[]>;
  /** Troubles are its result, and no rejection. Without targets it looks at all that `status` lists. */
  check(targets?: string | readonly string[], options?: ItemOptions): Promise<CheckResult>;
  start(items: string | readonly string[], options?: StartCallOptions): Promise<readonly MountResult[]>;
  stop(items: string | readonly string[], options?: ItemOptions): Promise<readonly MountResult[]>;
  /** Mistakes in the files are its result, and no rejection. */
  verify(options?: VerifyOptions): Promise<readonly Finding[]>;
  dissect(image: string, options?: DissectOptions): Promise<ImageResult>;
  /** The events from now on. It ends when the loop is left or the connection is closed. */
  monitor(options?: CallOptions): AsyncIterableIterator<StorageEvent>;
  /** Aborts the calls that are running. Mounts stay. */
  close(): Promise<void>;
}
