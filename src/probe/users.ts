import { StcError } from "../base/error.ts";
import { runProgram } from "../base/run.ts";
import { commandOnHost, type Host } from "../systemd/bus/host.ts";

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

const GETENT_NOT_FOUND = 2;

/** Asks the name service of the machine that mounts, so that LDAP and homed users count too. */
export async function lookUpOwner(user: string, host: Host): Promise<Owner> {
  const { stdout, stderr, exitCode } = await runProgram(commandOnHost(host, ["getent", "passwd", "--", user]));
  const [, , uid, gid] = stdout.split(":");
  if (exitCode === 0 && gid !== undefined) return { uid: Number(uid), gid: Number(gid) };
  if (exitCode !== GETENT_NOT_FOUND)
    throw new StcError("failed", `cannot look up the user ${user}`, { details: [stderr] });
  if (/^\d{1,9}$/.test(user)) return { uid: Number(user), gid: Number(user) };
  throw new StcError("not-found", `there is no user ${user}`);
}

/** Names for a message. A number stands for a user that has none. */
export async function userNames(uids: readonly string[]): Promise<Map<string, string>> {
  if (uids.length === 0) return new Map();
  const { stdout } = await runProgram(["getent", "passwd", ...new Set(uids)], { timeout: 5000 }).catch(() => ({
    stdout: "",
  }));
  const rows = stdout.split("\n").map((line) => line.split(":"));
  return new Map(uids.map((uid) => [uid, rows.find((row) => row[2] === uid)?.[0] ?? uid]));
}
