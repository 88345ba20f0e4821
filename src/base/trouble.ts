/** What is wrong with a mount. It is part of --json, so no word is ever removed or renamed. */
export interface Trouble {
  /** The words of the Monitoring Plugins: it does not work, it works but needs attention, or stc cannot tell. */
  readonly severity: "critical" | "warning" | "unknown";
  /** A later version may add codes. */
  readonly code:
    | "dead"
    | "disk-gone"
    | "read-only"
    | "unresponsive"
    | "missing"
    | "failed"
    | "waiting"
    | "hidden"
    | "errors"
    | "degraded"
    | "full"
    | "nearly-full"
    | "unknown";
  /** Goes on from the mount point: "/mnt/x is dead (...)". */
  readonly cause: string;
  /** What the user can do about it, as a sentence. */
  readonly remedy?: string | undefined;
  /** When it began, as an ISO time, where that is known. */
  readonly since?: string | undefined;
}

/** The worst first. A trouble that is known counts for more than one that may be there. */
export const SEVERITIES = ["critical", "warning", "unknown"] as const;

export function worstFirst<One extends Trouble>(troubles: readonly One[]): One[] {
  return SEVERITIES.flatMap((severity) => troubles.filter((trouble) => trouble.severity === severity));
}

/** A trouble with each of its fields, as JSON has it. */
export type ReportedTrouble = { readonly [Key in keyof Required<Trouble>]: Trouble[Key] };

export function reported({ severity, code, cause, remedy, since }: Trouble): ReportedTrouble {
  return { severity, code, cause, remedy, since };
}

export function isCritical({ severity }: Trouble): boolean {
  return severity === "critical";
}

/** The trouble of a pool or a store that has this share of its room in use, if it has one. */
export function fillTroubles(name: string, share: number, remedy: string): Trouble[] {
  if (share >= 1) return [{ severity: "critical", code: "full", cause: `takes no writes (${name} is full)`, remedy }];
  if (share < 0.9) return [];
  return [
    {
      severity: "warning",
      code: "nearly-full",
      cause: `is short of room (${name} is ${Math.floor(share * 100)}% full)`,
      remedy,
    },
  ];
}

/** For what only root can ask of device-mapper. */
export function needsRoot(question: string): Trouble {
  return {
    severity: "unknown",
    code: "unknown",
    cause: `may be short of room (only root can ask ${question})`,
    remedy: "Run this as root.",
  };
}
