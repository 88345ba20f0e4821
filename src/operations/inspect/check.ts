import { hasCode, StcError, toStcError } from "../../base/error.ts";
import type { ReportedTrouble, Trouble } from "../../base/trouble.ts";
import { reported, worstFirst } from "../../base/trouble.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { readExpectations } from "./expected.ts";
import { watchedPlaces } from "./overview.ts";
import { conditionAt } from "./summary.ts";
import { expandTargets, findTarget } from "./target.ts";

/** Counted from the start of the call. With the start of Node and the report, the command ends within 15 s. */
const LIMIT_MILLISECONDS = 13_000;

type PlacedTrouble = ReportedTrouble & { readonly where: string };

export interface CheckReport {
  /** The worst severity among the troubles. */
  readonly status: "ok" | Trouble["severity"];
  /** How many places were looked at. */
  readonly checked: number;
  /** The worst first. */
  readonly troubles: readonly PlacedTrouble[];
}

/** Looks at the named targets, or at all that stc status lists. All are asked at once, and none for longer than the limit. */
export async function check(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<CheckReport> {
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), LIMIT_MILLISECONDS);
  });
  context.atEnd(() => clearTimeout(timer));
  const inTime = async <Result>(work: Promise<Result>): Promise<Result> => {
    const result = await Promise.race([work, expiry]);
    if (result === undefined) throw new StcError("failed", `no answer came within ${LIMIT_MILLISECONDS / 1000} s`);
    return result;
  };

  const systemMounts = readMounts(context);
  const expected = await inTime(readExpectations(context, systemMounts));
  const troublesAt = async (where: string): Promise<PlacedTrouble[]> => {
    const troubles = await inTime(conditionAt(context, where, systemMounts, expected)).then(
      ({ troubles }) => troubles,
      (error) => [cannotTell(error)],
    );
    return troubles.map((trouble) => placed(where, trouble));
  };
  const troublesOfName = async (name: string): Promise<PlacedTrouble[][]> => {
    try {
      const { mountPoints } = await inTime(findTarget(context, name, config));
      if (mountPoints.length === 0) throw new StcError("not-found", "nothing is mounted from it");
      return await Promise.all(mountPoints.map(troublesAt));
    } catch (error) {
      return [[placed(name, troubleOfName(error))]];
    }
  };

  const all =
    names.length > 0
      ? (await Promise.all((await inTime(expandTargets(context, names, config))).map(troublesOfName))).flat()
      : await Promise.all((await inTime(watchedPlaces(context, systemMounts, expected))).sort().map(troublesAt));
  const troubles = worstFirst([...new Map(all.flat().map((one) => [`${one.where} ${one.cause}`, one])).values()]);
  return { status: troubles[0]?.severity ?? "ok", checked: all.length, troubles };
}

function placed(where: string, trouble: Trouble): PlacedTrouble {
  return { where, ...reported(trouble) };
}

function troubleOfName(error: unknown): Trouble {
  if (hasCode(error, "not-found"))
    return {
      severity: "critical",
      code: "missing",
      cause: `is not mounted (${error.message})`,
      remedy: "Mount it with stc-mount.",
    };
  if (hasCode(error, "unresponsive"))
    return {
      severity: "critical",
      code: "unresponsive",
      cause: `cannot be reached (${error.message})`,
      remedy: "Wait for that server.",
    };
  return cannotTell(error);
}

function cannotTell(error: unknown): Trouble {
  const { message, remedy } = toStcError(error);
  return { severity: "unknown", code: "unknown", cause: `could not be checked (${message})`, remedy };
}
