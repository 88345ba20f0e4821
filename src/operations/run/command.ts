import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import type { Writable } from "node:stream";
import { interruption, withPrefix } from "../../base/error.ts";
import { requireProgram } from "../../base/run.ts";
import { uniqueToken } from "../../base/token.ts";
import { trace } from "../../base/trace.ts";
import type { Context } from "../../jobs/context.ts";
import { stopUnit } from "../../jobs/release.ts";
import { dependOn, describe } from "../../jobs/services.ts";
import { submit } from "../../jobs/submit.ts";
import { cleanUpOrWarn } from "../../jobs/undo.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { listSetting, setting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import type { SpaceShare } from "./space.ts";

/** Waits until it is in its scope, and then becomes the command. sh gives 126 and 127 for one that it cannot run. */
const WHEN_TOLD = 'read -r _ <&3 || exit 125; exec "$@" 3<&-';

/** How long a process that the command has left behind may take to end, before it is killed. */
const STOP_TIMEOUT = "10s";

export interface Launch {
  readonly argv: readonly string[];
  readonly directory: string;
  readonly variables: Readonly<Record<string, string>>;
}

/** Passes on the signals that this process gets, until the function that it gives is called. */
export type ForwardSignals = (send: (signal: NodeJS.Signals) => void) => () => void;

/**
 * Runs a command as a child of this process, so that it has the terminal, and in a scope, so that systemd can end all
 * that it has started. Gives its status as a shell would. If `mayBegin` says no once the child is in its directory,
 * nothing is run and the result is undefined.
 */
export async function runInScope(
  context: Context,
  share: SpaceShare,
  { argv, directory, variables }: Launch,
  mayBegin: (pid: number) => boolean,
  forwardSignals: ForwardSignals,
): Promise<number | undefined> {
  const child = spawn(requireProgram("sh"), ["-c", WHEN_TOLD, "stc run", ...argv], {
    cwd: directory,
    env: { ...process.env, ...variables },
    stdio: ["inherit", "inherit", "inherit", "pipe"],
  });
  const ended = statusOf(child);
  const { pid } = child;
  if (pid === undefined) return ended;
  const gate = (child.stdio[3] as Writable).on("error", () => {});
  const scope = scopeUnit(pid, share);
  try {
    await submit(context, [scope]);
    if (context.signal.aborted) throw interruption();
    if (!mayBegin(pid)) return undefined;
    trace("step", "Running", ...argv.slice(0, 1));
    const stopForwarding = forwardSignals((signal) => child.kill(signal));
    gate.end("\n");
    return await ended.finally(stopForwarding);
  } finally {
    gate.destroy();
    await ended;
    await cleanUpOrWarn(context, (later) => stopUnit(later, scope.name));
  }
}

async function statusOf(child: ChildProcess): Promise<number> {
  const [code, signal] = (await once(child, "exit").catch((error: unknown) => {
    throw withPrefix("cannot start the command in the mount point", error);
  })) as [number | null, NodeJS.Signals];
  return code ?? 128 + constants.signals[signal];
}

function scopeUnit(pid: number, { hold, space, where }: SpaceShare): Unit {
  return {
    name: `stc-command-${uniqueToken()}.scope`,
    type: "scope",
    settings: [
      describe("scope", `Command of stc run at ${where}`),
      setting("scope", "PIDs", `${pid}`),
      setting("scope", "CollectMode", "inactive-or-failed"),
      setting("scope", "TimeoutStopSec", STOP_TIMEOUT),
      // A shell on a terminal ignores SIGTERM.
      setting("scope", "SendSIGHUP", "yes"),
      ...dependOn("scope", "BindsTo", [hold]),
      ...dependOn("scope", "Requires", [space]),
      listSetting("scope", "After", [pathUnitName(where, "mount")]),
    ],
  };
}
