import { hasCode, interruption, StcError } from "../../base/error.ts";
import { findProgram, runProgram } from "../../base/run.ts";
import type { Context } from "../../jobs/context.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { attempt, readText, statPath } from "../../probe/files.ts";
import { decodeOutcome, type HelperReply, type HelperVerb, KEY_ON_INPUT } from "./helper-reply.ts";

const HELPER = "/usr/libexec/stc-media-helper";
const MEDIA_ACTION = "org.stc.manage-removable-media";
const UNITS_ACTION = "org.freedesktop.systemd1.manage-units";

/** A check or a flush of a slow disk may take long. */
export const USER_JOB_MILLISECONDS = 24 * 3_600_000;

/** Has the helper act on a removable device. Undefined if it is not for this user, who must then ask the manager. */
export async function callHelper(
  context: Context,
  verb: HelperVerb,
  device: BlockDevice | undefined,
  { options = [], key }: { readonly options?: readonly string[]; readonly key?: Buffer | undefined } = {},
): Promise<Outcome[] | undefined> {
  const pkexec = findProgram("pkexec");
  if (!device?.external || !statPath(HELPER) || !pkexec || !(await isAuthorized(MEDIA_ACTION))) return undefined;
  beginChange(context);
  // pkexec refuses a caller whose SHELL is not in /etc/shells, or whose TERM or LANG looks odd. The helper needs none.
  const command = ["env", "-i", "--chdir=/", pkexec, "--disable-internal-agent", HELPER, verb, device.node];
  const wishes = [...options, ...(key ? [KEY_ON_INPUT] : [])];
  const { stdout, stderr } = await runProgram([...command, ...wishes], { timeout: USER_JOB_MILLISECONDS, input: key });
  const reply = attempt((): HelperReply => JSON.parse(stdout));
  // Ctrl-C on a terminal also reaches pkexec, and ends it if the helper has not yet begun.
  if (!reply && context.signal.aborted) throw interruption();
  if (!reply) throw new StcError("failed", `${HELPER} gave no answer`, { details: [stderr] });
  const outcomes = reply.outcomes.map(decodeOutcome);
  const isRefused = outcomes.every(({ error }) => hasCode(error, "permission-denied", "not-mountable", "no-key"));
  if (isRefused && (await isAuthorized(UNITS_ACTION))) return undefined;
  for (const [text, details] of reply.warnings)
    context.report.warn(
      text,
      details.filter((line) => !advisesClosedFlag(line)),
    );
  return outcomes.map((outcome) => (outcome.error ? { ...outcome, error: forMember(outcome.error) } : outcome));
}

/** The helper mounts as root does, and so its remedies may name flags that a member cannot use. */
function forMember(error: StcError): StcError {
  const { code, message, details, remedy = "" } = error;
  if (!advisesClosedFlag(remedy)) return error;
  return new StcError(code, message, {
    details,
    remedy: code === "busy" ? "Close these first." : "Ask an administrator.",
  });
}

function advisesClosedFlag(text: string): boolean {
  return /(^|[ (])(--(?!key-file|eject|list)[a-z]|-[Rot]\b)/.test(text);
}

/** Comes before a program that changes something as root. From here on, an aborted call waits for it to end. */
export function beginChange({ signal, manager }: Context): void {
  if (signal.aborted) throw interruption();
  manager.hasChanged = true;
}

/** Asks without a prompt. pkexec would log a refusal as an incident. */
async function isAuthorized(action: string): Promise<boolean> {
  const startTime = readText("/proc/self/stat")
    ?.replace(/^.*\) /s, "")
    .split(" ")[19];
  const subject = `${process.pid},${startTime},${process.getuid?.()}`;
  return (await runProgram(["pkcheck", "--action-id", action, "--process", subject])).exitCode === 0;
}
