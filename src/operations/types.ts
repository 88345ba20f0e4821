// The types of the folders below that the verbs take and give. The commands may not import from those.

export type { ImageReport, PartitionReport } from "../images/inspect.ts";
export type { Outcome } from "../mounts/outcome.ts";
export type { MountOptions } from "../mounts/plan/request.ts";
export type { UnmountOptions } from "../mounts/unmounting/task.ts";
export type { MstackEntry } from "../probe/mstack.ts";
