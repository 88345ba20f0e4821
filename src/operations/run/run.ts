import { StcError, toStcError } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import type { Context } from "../../jobs/context.ts";
import { forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { undoAll, undoOrWarn } from "../../jobs/undo.ts";
import { triggerAutomount } from "../../mounts/mounting/trigger.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { MountOptions } from "../../mounts/plan/request.ts";
import { isSameFile } from "../../probe/identity.ts";
import { mount } from "../mount/mount.ts";
import { checkRoute } from "../mount/options.ts";
import { inChroot } from "./chroot.ts";
import type { ForwardSignals, Launch } from "./command.ts";
import { runInScope } from "./command.ts";
import { mountWithOwnNames } from "./mapping-names.ts";
import type { RunPlace } from "./place.ts";
import { choosePlace } from "./place.ts";
import type { SpaceShare } from "./space.ts";
import { enterSpace, leaveSpace } from "./space.ts";

export interface RunRequest {
  readonly mount: MountOptions;
  /** Without one, it is a shell. */
  readonly command: readonly string[];
  readonly chroot: boolean;
  /** Is told of the mount before the command starts. */
  readonly onMounted: (outcome: Outcome) => void;
  readonly forwardSignals: ForwardSignals;
}

export interface RunResult {
  /** The command's, and 0 for a dry run. */
  readonly status: number;
  /** Why the mount is still there. */
  readonly unmountError?: StcError;
}

/** Another run may unmount, or an automount expire, just before the command is in the mount. It is then made again. */
const MAX_TRIES = 5;

/** Mounts, runs a command in the mount, and takes down what it has set up. */
export async function runMounted(given: Context, request: RunRequest): Promise<RunResult> {
  for (const warning of checkRoute("run", request.mount)) given.report.warn(warning);
  const options = { ...request.mount, tree: request.mount.tree || request.chroot };
  const place = await choosePlace(given, options);
  if (given.dryRun) {
    request.onMounted(await mountForRun(given, options, place));
    return { status: 0 };
  }
  if (!isRoot() && (given.host.scope === "system" || place.isPrivate || request.chroot))
    throw new StcError("permission-denied", "permission denied: stc run needs root", {
      remedy: request.chroot ? undefined : "With --user it needs only a mount point of yours.",
    });

  const share = await enterSpace(given, place);
  // What another run shares must not be undone with this one, so the steps have a record of their own.
  const context = { ...given, mountsEndWith: share.space, undo: [] };
  const leave = async (): Promise<void> => {
    if (await leaveSpace(forCleanUp(given), share)) await undoAll(context);
  };
  const status = await mountAndRun(context, { ...request, mount: options }, place, share).catch(
    async (error: unknown) => {
      await undoOrWarn(given, leave);
      throw error;
    },
  );
  return leave().then(
    () => ({ status }),
    (error: unknown) => ({ status, unmountError: toStcError(error) }),
  );
}

async function mountAndRun(context: Context, request: RunRequest, place: RunPlace, share: SpaceShare): Promise<number> {
  const { where } = place;
  const mountHere = (step: Context): Promise<Outcome> => mountForRun(step, request.mount, place);
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const outcome = await (request.chroot ? mountWithOwnNames(context, where, mountHere) : mountHere(context));
    const mounts = outcome.mounts ?? [outcome];
    for (const one of mounts) if (one.state === "armed" && one.where) await triggerAutomount(context, one.where, one);
    if (tries === 0) request.onMounted(outcome);

    // The child's working directory keeps the mount from going, so what holds now holds for the command.
    const isInMount = (pid: number): boolean => {
      const { table } = readMounts(context);
      return mounts.every((one) => table.isMounted(one.where ?? where)) && isSameFile(`/proc/${pid}/cwd`, where);
    };
    const run = (launch: Launch): Promise<number | undefined> =>
      runInScope(context, share, launch, isInMount, request.forwardSignals);
    const { readOnly = false, ephemeral = false } = request.mount;
    const status = request.chroot
      ? await inChroot(context, share, { command: request.command, isRehearsal: readOnly || ephemeral }, run)
      : await run(plainLaunch(request.command, where));
    if (status !== undefined) return status;
  }
  throw new StcError("failed", `${where} does not stay mounted`);
}

function plainLaunch(command: readonly string[], where: string): Launch {
  const argv = command.length > 0 ? command : [process.env.SHELL || "/bin/sh"];
  return { argv, directory: where, variables: { STC_WHERE: where } };
}

async function mountForRun(context: Context, options: MountOptions, place: RunPlace): Promise<Outcome> {
  const { where, isPrivate, isListed } = place;
  // A new automount would only be in the way. One that is there, or that a line asks for, is used.
  const automount = isListed || readMounts(context).table.isArmed(where) ? undefined : false;
  const withoutAutomount = { automount, timeoutIdle: undefined, automountProperties: [], mediaDir: undefined };
  const outcome = await mount(context, { ...options, ...withoutAutomount, ...(isPrivate && { where }) });
  if (Array.isArray(outcome) || outcome.state === "skipped")
    throw new StcError("not-found", `${where} was not mounted, so the command is not run`);
  return outcome;
}
