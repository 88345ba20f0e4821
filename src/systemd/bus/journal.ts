import { decodeBytes } from "../../base/bytes.ts";
import { StcError } from "../../base/error.ts";
import { runProgram } from "../../base/run.ts";
import { commandOnHost, type Host, isLocal } from "./host.ts";
import type { JobEnd } from "./jobs.ts";

/** What was logged during one job, by who said it. */
export interface JobLog {
  readonly program: readonly string[];
  readonly manager: readonly string[];
  readonly kernel: readonly string[];
}

type Entry = Readonly<Record<string, string | number[] | undefined>>;

/** How far a remote journal is read back beyond the job's age, to cover the time that ssh takes. */
const REMOTE_SLACK_SECONDS = 60;
const NOTICE_PRIORITY = 5;

/**
 * Reads the log of a job that was queued after `since` (epoch milliseconds). It goes by unit and time, not by
 * invocation ID, because a collected unit takes its ID with it. Undefined if there is no journal that we may read.
 */
export async function readJobLog(host: Host, job: JobEnd, since: number): Promise<JobLog | undefined> {
  const age = Math.ceil((Date.now() - since) / 1000);
  const start = isLocal(host) ? `@${(since / 1000).toFixed(3)}` : `-${age + REMOTE_SLACK_SECONDS}s`;
  // A user manager does not tell journald whose output a stream is, so there our units carry their name as identifier.
  const [programField, managerField] =
    host.scope === "user" ? ["SYSLOG_IDENTIFIER", "USER_UNIT"] : ["_SYSTEMD_UNIT", "UNIT"];
  const matches = [`${programField}=${job.unit}`, "+", `${managerField}=${job.unit}`, "+", "_TRANSPORT=kernel"];

  await journalctl(host, ["--sync"]);
  const output = await journalctl(host, ["--quiet", "--all", "--output=json", `--since=${start}`, ...matches]);
  let entries = output.split("\n").flatMap((line) => (line.startsWith("{") ? [JSON.parse(line) as Entry] : []));
  // The far clock is not ours: there the job's own first line marks the start.
  if (!isLocal(host))
    entries = entries.slice(
      Math.max(
        0,
        entries.findIndex((entry) => entry.JOB_ID === `${job.id}`),
      ),
    );
  if (entries.length === 0) return undefined;

  const said = (test: (entry: Entry) => boolean): string[] => entries.filter(test).flatMap(linesOf);
  return {
    program: said((entry) => entry[programField] === job.unit && entry[managerField] === undefined),
    manager: said(
      (entry) => entry[managerField] === job.unit && !entry.JOB_ID && Number(entry.PRIORITY) <= NOTICE_PRIORITY,
    ),
    kernel: said((entry) => entry._TRANSPORT === "kernel"),
  };
}

async function journalctl(host: Host, flags: readonly string[]): Promise<string> {
  try {
    return (await runProgram(commandOnHost(host, ["journalctl", ...flags]), { timeout: 15_000 })).stdout;
  } catch (error) {
    if (error instanceof StcError) return "";
    throw error;
  }
}

/** journalctl gives a message that is not printable UTF-8 as an array of bytes. */
function linesOf({ MESSAGE: message = "" }: Entry): string[] {
  const text = Array.isArray(message) ? decodeBytes(Buffer.from(message)) : String(message);
  return text.split("\n").flatMap((line) => line.trim() || []);
}
