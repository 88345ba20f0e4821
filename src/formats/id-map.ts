import { StcError } from "../base/error.ts";
import { ID_MAP_OPTION } from "../systemd/unit/mount-options.ts";

/** The kernel has no ID above this one. */
const LAST_ID = 2 ** 32 - 2;

export interface OwnerMapping {
  /** Whose files are meant on the disk. By default it is the owner of the top directory. */
  readonly uid: number | undefined;
  readonly user: string;
}

interface Ids {
  readonly uid: number;
  readonly gid: number;
}

/** The argument of --map-owner. */
export function parseOwnerMapping(text: string): OwnerMapping {
  const [, digits, user] = /^(?:(\d{1,10}):)?([^\s:-][^\s:]*)$/.exec(text) ?? [];
  if (user === undefined || Number(digits) > LAST_ID)
    throw new StcError("invalid-argument", `"${text}" is neither USER nor UID:USER, where UID is a number`);
  return { uid: digits === undefined ? undefined : Number(digits), user };
}

/** The option of mount(8) that swaps two owners. An ID that no range has would show as nobody, so each is listed. */
export function idMapOption(one: Ids, other: Ids): string {
  return `${ID_MAP_OPTION}=${[...swapping("u", one.uid, other.uid), ...swapping("g", one.gid, other.gid)].join(" ")}`;
}

function swapping(kind: "u" | "g", one: number, other: number): string[] {
  const [low, high] = [Math.min(one, other), Math.max(one, other)];
  const ranges =
    low === high
      ? [[0, 0, LAST_ID + 1]]
      : [
          [0, 0, low],
          [low, high, 1],
          [low + 1, low + 1, high - low - 1],
          [high, low, 1],
          [high + 1, high + 1, LAST_ID - high],
        ];
  return ranges.filter(([, , count]) => count !== 0).map((range) => [kind, ...range].join(":"));
}
