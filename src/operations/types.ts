// What the verbs take and give, from the folders below. The commands may not import from those.

export type { ContentNode } from "../images/contents.ts";
export type { ImageReport, PartitionReport } from "../images/inspect.ts";
export { failure as failedOutcome, type Outcome } from "../mounts/outcome.ts";
export type { MountOptions } from "../mounts/plan/request.ts";
export type { UnmountOptions } from "../mounts/unmounting/task.ts";
export type { MstackEntry } from "../probe/mstack.ts";
