import { interruption, type StcError, withPrefix } from "../../base/error.ts";
import { eventually } from "../../base/eventually.ts";
import { isRoot } from "../../base/root.ts";
import type { Share } from "../../formats/share-address.ts";
import type { Context } from "../../jobs/context.ts";
import { reachError } from "../../jobs/explain-share.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { missingHelperError } from "../../jobs/share-errors.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { listNfsExports, reach } from "../../probe/server.ts";
import { hasOption, isPassword } from "../../systemd/unit/mount-options.ts";
import { flagForDisks } from "../mount/resolve.ts";
import type { MountRest } from "./options.ts";
import { OWN_LOGIN } from "./options.ts";

const RPCBIND_PORT = 111;

/** A server that is just starting gets this long. */
const NFS_WAIT_MILLISECONDS = 5000;

/** Does what a share on this machine needs before `mount`: a password for SMB, and for NFS a look at the server. */
export async function mountShare(
  context: Context,
  request: MountRequest,
  share: Share,
  mount: MountRest,
): Promise<Outcome> {
  // The router refuses these flags for a share, and nobody should type a password first.
  if (flagForDisks(request)) return mount(context, request);
  const needsPassword = share.protocol === "smb" && share.user !== undefined && !hasOwnLogin(request);
  if (request.keyFile !== undefined && !needsPassword) context.report.warn(unusedKeyWarning(share, request));
  // Without root, no file can be written for the manager, and mount.cifs asks through systemd's agents.
  if (needsPassword && context.host.scope === "system" && (isRoot() || context.dryRun || request.keyFile))
    return (await import("../on-demand-verbs.ts")).mountWithPassword(context, request, share, mount);
  const away = share.protocol === "nfs" ? await nfsServerError(context, request, share) : undefined;
  if (away) throw withPrefix(`cannot mount ${request.what}${request.where ? ` at ${request.where}` : ""}`, away);
  return mount(context, request);
}

function hasOwnLogin({ options, properties = [] }: MountRequest): boolean {
  return (
    hasOption(options, ...OWN_LOGIN) ||
    options.some((option) => isPassword(option) || /^sec=(krb5|none)/.test(option)) ||
    properties.some((property) => /^(Environment=.*PASSWD|EnvironmentFile=)/.test(property))
  );
}

function unusedKeyWarning({ protocol }: Share, request: MountRequest): string {
  const reason = {
    smb: hasOption(request.options, "guest") ? "the address names no user" : "the options say how to log in",
    nfs: "NFS has no password",
    ssh: "name an ssh key with -o IdentityFile=",
  }[protocol];
  return `--key-file is ignored: ${reason}`;
}

/**
 * mount.nfs tries a server that is away in silence, for longer than its unit may run. That is right while the machine
 * boots, and where the options ask for it. A person would rather be told.
 */
async function nfsServerError(context: Context, request: MountRequest, share: Share): Promise<StcError | undefined> {
  const { what, options, automount, persist, properties } = request;
  const isLater = !context.block || context.dryRun || (!persist && (automount ?? wantsAutomount(options)));
  const saysHow = options.some((one) =>
    /^((retry|addr|udp|rdma|bg|x-systemd\.(after|requires|wants|mount-timeout))(=|$)|proto=(udp|rdma))/.test(one),
  );
  if (isLater || saysHow || properties?.length) return undefined;
  let error: StcError | undefined;
  let isMounted: boolean | undefined;
  const isThere = async (): Promise<boolean> => {
    error = await reachError(share);
    // Looking for a mount reads every mount unit, so it is done once, and only when the server does not answer.
    if (error) isMounted ??= readMounts(context).ofName(what).length > 0;
    // If the share is mounted already, the check of that mount gives the better message.
    if (isMounted) error = undefined;
    // A server for NFS 3 may listen on any port, which rpcbind tells.
    if (error?.code === "unreachable" && share.port === undefined && (await reach(share.host, RPCBIND_PORT)) === "open")
      error = (await listNfsExports(share).catch(() => undefined))?.offers ? undefined : error;
    return error?.code !== "unreachable" || context.signal.aborted;
  };
  await eventually(isThere, NFS_WAIT_MILLISECONDS);
  if (context.signal.aborted) throw interruption();
  if (!error) return undefined;
  const [boot] = await context.manager.listUnitsByNames(["default.target"]);
  return boot?.job ? undefined : (missingHelperError(share) ?? error);
}
