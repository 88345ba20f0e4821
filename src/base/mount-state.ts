/** What became of a mount point or item. It is the `state` of --json, so no word is ever removed or renamed. */
export type MountState =
  | "mounted"
  | "armed"
  | "remounted"
  | "restarted"
  | "queued"
  | "unmounted"
  | "detached"
  | "ejected"
  | "skipped"
  | "started"
  | "stopped"
  | "failed";
