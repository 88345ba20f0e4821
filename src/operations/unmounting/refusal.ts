import { StcError } from "../../error.ts";
import type { JobEnd } from "../../manager/jobs.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { holdersOfMount } from "../../probe/holders.ts";
import { explainJob } from "../explain.ts";
import { inUseError } from "../in-use.ts";
import { look, type Session } from "../session.ts";

const LAZILY = "detach now with --lazy (the disk is then not yet safe to remove).";

/** Names the holders of a mount, if any can be seen. */
export async function explainBusy(session: Session, where: string): Promise<StcError | undefined> {
  const holders = session.local ? await holdersOfMount(where, look(session).table) : [];
  return holders.length > 0 ? inUseError("it is in use", holders, `Close these, or ${LAZILY}`) : undefined;
}

/** Says why a mount unit did not stop: by its holders, or else in the words of umount. */
export async function explainRefusal(
  session: Session,
  where: string,
  job: JobEnd,
  since: number,
  seen: Attachments,
): Promise<StcError> {
  const busy = await explainBusy(session, where);
  if (busy) return busy;
  const deviceName = seen.at(where).at(-1)?.devices[0]?.name;
  const explained = await explainJob(session, job, since, [], { deviceName });
  if (!explained.details.some((line) => line.includes("busy"))) return explained;
  return new StcError("it is in use, by nothing that this user can see from here", {
    details: explained.details,
    remedy: `Look for the holder as root on that machine, or ${LAZILY}`,
  });
}
