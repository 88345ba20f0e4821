import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdirSync, openSync } from "node:fs";
import { interruption, StcError } from "../base/error.ts";
import { isRoot } from "../base/root.ts";
import { requireProgram } from "../base/run.ts";
import { trace } from "../base/trace.ts";
import type { Manager } from "../systemd/bus/manager.ts";
import type { Context } from "./context.ts";

const FOLDER = "/run/stc";

/** The locks of each call, which has a Manager of its own. A call that asks for one again does not wait for itself. */
const held = new WeakMap<Manager, Set<string>>();

/**
 * Runs some work while no other stc holds the lock of that name. Only root can open its file, and the kernel drops it
 * however this process ends. `activity` names the work in messages.
 */
export async function withLock<Result>(
  context: Context,
  name: string,
  activity: string,
  work: () => Promise<Result>,
): Promise<Result> {
  const { dryRun, report, signal } = context;
  const own = held.get(context.manager) ?? new Set();
  if (dryRun || own.has(name)) return work();
  if (!isRoot()) throw new StcError("permission-denied", `permission denied: ${activity} needs root`);
  const path = `${FOLDER}/${name}.lock`;
  mkdirSync(FOLDER, { recursive: true });
  const file = openSync(path, "w", 0o600);
  try {
    report.waiting(`Waiting for another stc that is ${activity}`);
    trace("run", "flock", path);
    // The lock belongs to the open file, which flock(1) shares with this process.
    const child = spawn(requireProgram("flock"), ["3"], { stdio: ["ignore", "ignore", "ignore", file], signal });
    const [status] = await once(child, "exit").catch(() => []);
    if (status !== 0) throw signal.aborted ? interruption() : new StcError("failed", `cannot lock ${path}`);
    held.set(context.manager, own.add(name));
    return await work();
  } finally {
    own.delete(name);
    closeSync(file);
  }
}
