import type { MountState } from "../base/mount-state.ts";

// The objects of --json, as the library gives them. Fields may be added, and none is ever removed or renamed.

/** What became of one mount point or item, or in a dry run what would. */
export interface MountResult {
  readonly what: string | null;
  /** The disk or image below stc's layers, or else the same as `what`. */
  readonly source: string | null;
  readonly where: string | null;
  readonly type: string | null;
  readonly units: readonly string[];
  /** False if the wanted state held already. */
  readonly changed: boolean;
  readonly state: MountState;
  /** Its name in stc.conf or crypttab. */
  readonly item?: string;
  readonly options?: readonly string[];
  /** For a source that is mounted in several places at once: each of them. */
  readonly mounts?: readonly MountResult[];
  /** With `persist` and `forget`: the lines that have left or entered each table. */
  readonly edits?: readonly {
    readonly file: string;
    readonly removed: readonly string[];
    readonly added: readonly string[];
  }[];
  /** Why stc-mount --hotplug has skipped it. */
  readonly reason?: string;
  /** Only in the output of a command and in a BatchError's `results`. */
  readonly error?: string;
  readonly code?: string;
}

/** A row of stc-mount --list. The first eight keys are systemd-mount's. */
export interface Device {
  readonly node: string;
  readonly diskseq: number | null;
  readonly path: string | null;
  readonly model: string | null;
  readonly wwn: string | null;
  readonly fstype: string | null;
  readonly label: string | null;
  readonly uuid: string | null;
  readonly size: number;
  readonly removable: boolean;
  /** mounted, idle, unmounted, dead or broken; for the input of a layer, that layer's word, such as locked. */
  readonly state: string;
  readonly mountpoints: readonly string[];
  /** The codes of those troubles of its mounts that show without touching them. */
  readonly troubles: readonly string[];
}

/** A row of stc-mount --list smb://HOST or nfs://HOST. */
export interface ListedShare {
  /** What to give stc-mount. */
  readonly address: string;
  readonly name: string;
  readonly type: string;
  /** For NFS, the clients that may mount it. */
  readonly comment: string | null;
  readonly mountpoints: readonly string[];
}

/** What stc-mount --list SOURCE finds: the source itself, and in `children` what lies directly inside it. */
export interface DiskContent {
  /** The source's path, a partition's number, or the name of a volume or subvolume. */
  readonly name: string;
  /** disk, image, partition, decrypted, array, volume or subvolume. A later version may add kinds. */
  readonly kind: string;
  readonly size: number | null;
  /** As blkid names a file system, a partition table or the member of a layer. */
  readonly type: string | null;
  readonly label: string | null;
  readonly uuid: string | null;
  /** The name of the operating system that is installed on it. */
  readonly system: string | null;
  readonly locked: boolean;
  /** Why it was not looked into. */
  readonly note: string | null;
  /** With these, stc-mount of the source picks it. */
  readonly flags: readonly string[];
  readonly mountpoints: readonly string[];
  readonly children: readonly DiskContent[];
}

/** A row of stc list. */
export interface ItemResult {
  readonly item: string;
  readonly type: string;
  readonly state: "running" | "stopped" | "waiting" | "defunct";
  readonly note: string | null;
  readonly what: string;
  readonly where: string | null;
  readonly auto: boolean;
  readonly depends: readonly string[];
  readonly comment: string | null;
  readonly file: string;
  readonly line: number;
}

/** A row of stc status without a target. */
export interface MountSummary {
  readonly what: string | null;
  /** The disk or image below stc's layers, or else the same as `what`. */
  readonly source: string | null;
  readonly where: string | null;
  readonly type: string | null;
  /**
   * mounted, idle, unmounted, missing, waiting, failed, hidden, dead, unresponsive, or systemd's word for a unit on its
   * way. A mount that is broken can still be read.
   */
  readonly state: string;
  /** An ISO time. */
  readonly since: string | null;
  readonly size: number | null;
  readonly free: number | null;
  readonly readOnly: boolean;
  /** The worst first. */
  readonly troubles: readonly MountTrouble[];
}

export interface MountTrouble {
  readonly severity: "critical" | "warning" | "unknown";
  /** stc(8) lists the codes. A later version may add some. */
  readonly code: string;
  /** A sentence without its subject, which is the mount point. */
  readonly cause: string;
  readonly remedy: string | null;
  /** An ISO time. */
  readonly since: string | null;
}

/** What stc check finds. */
export interface CheckResult {
  /** The worst severity among the troubles. */
  readonly status: "ok" | MountTrouble["severity"];
  /** How many places were looked at. */
  readonly checked: number;
  readonly troubles: readonly (MountTrouble & { readonly where: string })[];
}

export interface MountStatus extends MountSummary {
  readonly options: readonly string[] | null;
  readonly idleTimeoutUSec: number | null;
  readonly fsck: { readonly result: string; readonly time: string | null; readonly unit: string } | null;
  /** The kernel's own holds have no pid and no user. */
  readonly holders: readonly {
    readonly pid?: number | null;
    readonly command: string;
    readonly user?: string | null;
    readonly hold: string;
  }[];
  /** For each removable disk below it. `safe` is null where only root could tell. */
  readonly unplug: readonly { readonly disk: string; readonly safe: boolean | null; readonly reason: string | null }[];
  readonly failures: readonly { readonly unit: string; readonly log: readonly string[] }[];
  readonly units: readonly string[];
  readonly stack: StackLevel | null;
}

export interface StackLevel {
  readonly name: string;
  readonly kind: string;
  readonly state: string;
  readonly since: string | null;
  readonly size: number | null;
  readonly unit: string | null;
  readonly below: readonly StackLevel[];
}

/** A line of stc monitor. */
export interface StorageEvent {
  /** The first two are about a removable medium, and have no `where`. A later version may add events. */
  readonly event:
    | "arrived"
    | "removed"
    | "armed"
    | "disarmed"
    | "mounted"
    | "unmounted"
    | "failed"
    | "broken"
    | "degraded"
    | "recovered";
  /** For broken and degraded: the trouble, as a sentence without its subject. */
  readonly cause?: string;
  readonly what: string | null;
  readonly where: string | null;
  readonly label: string | null;
}

export interface Finding {
  readonly file: string;
  readonly line: number;
  readonly severity: "error" | "warning";
  readonly message: string;
}

export interface ImageResult {
  readonly name: string;
  readonly size: number;
  readonly sectorSize: number;
  readonly partitionTable: string | null;
  readonly architecture: string | null;
  readonly osRelease: readonly string[] | null;
  readonly machineId: string | null;
  readonly hostname: string | null;
  /** The partitions that a mount would use. */
  readonly mounts: readonly PartitionResult[];
  readonly partitions: readonly PartitionResult[];
}

/** The keys are those of systemd-dissect, with offset, size, label and used added. */
export interface PartitionResult {
  readonly rw: "rw" | "ro";
  readonly designator: string | null;
  readonly partition_uuid: string | null;
  readonly partition_label: string | null;
  readonly fstype: string | null;
  readonly label: string | null;
  readonly architecture: string | null;
  readonly verity: string | null;
  readonly growfs: boolean;
  readonly partno: number | null;
  readonly offset: number;
  readonly size: number;
  readonly used: boolean;
}
