import { hasCode, StcError, toStcError } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import { isRoot } from "../../base/root.ts";
import type { Context } from "../../jobs/context.ts";
import { inPrivateDirectory } from "../../jobs/private-directory.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { BAD_OPTION } from "../../jobs/remedies.ts";
import { hasSource } from "../../probe/same-source.ts";
import { signatureOfDevice } from "../../probe/signature.ts";
import { mountsOnSnapshotsOf } from "../../probe/snapshots.ts";
import type { Source } from "../../probe/source.ts";
import type { MountRecord } from "../../probe/system-mounts.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import type { MountRequest } from "../plan/request.ts";

/**
 * Has `mount` mount a request at a private place, and unmounts it again. An automount is mounted at once, since arming
 * it would prove nothing. Errors and warnings speak of `where`, the place that the user has asked for.
 */
export async function tryMount<Result>(
  context: Context,
  request: MountRequest,
  where: string,
  mount: (context: Context, request: MountRequest & { readonly where: string }) => Promise<Result>,
): Promise<Result> {
  return inPrivateDirectory(context, where, async (inner, space) => {
    const place = `${space.folder}/trial`;
    const direct = { automount: false, timeoutIdle: undefined, automountProperties: [], generatedDirectories: [] };
    const properties = [...(request.properties ?? []), ...space.properties];
    const reword = (text: string): string =>
      text.replaceAll(pathUnitName(place, "mount"), pathUnitName(where, "mount")).replaceAll(place, where);
    const warn = (text: string, details: readonly string[] = []): void =>
      context.report.warn(reword(text), details.map(reword));
    const step = { ...inner, report: { ...inner.report, warn } };
    try {
      return await mount(step, { ...request, ...direct, where: place, properties, replace: false });
    } catch (cause) {
      const { code, message, details, remedy } = toStcError(cause);
      throw new StcError(code, reword(message), { details: details.map(reword), remedy, cause });
    }
  });
}

/** Runs a trial of `source` while the mount `old` is there. Throws if the source cannot take its place, and gives undefined if that cannot be told. */
export async function tryBeside<Result>(
  context: Context,
  old: MountRecord,
  source: Source,
  type: string | undefined,
  trial: () => Promise<Result>,
): Promise<Result | undefined> {
  const { where, entry, devices } = old;
  if ((source.kind === "bind" || source.kind === "image") && isBelow(source.what, where))
    throw new StcError("invalid-argument", "the new source lies on the mount that it is to replace");
  const isSame = await hasSource(old, source, readMounts(context).table, type);
  // Two FUSE daemons on one disk, or two overlays on one directory, would damage it.
  const isUnsafe = (isSame && entry?.type.startsWith("fuse")) || (type === "overlay" && entry?.type === "overlay");
  // Waiting for such a device would have systemd unlock it.
  const isLocked = source.kind === "absent" && source.what.startsWith("/dev/mapper/");
  // A bind of a path that is there cannot fail.
  if (context.dryRun || !isRoot() || source.kind === "bind" || isUnsafe || isLocked) return undefined;
  // The old mount may be a snapshot of the new source, and must not see it change.
  if ((await mountsOnSnapshotsOf(source, readMounts(context))).some((mount) => mount.where === where)) return undefined;
  try {
    return await trial();
  } catch (error) {
    // The kernel may refuse a second mount of one file system, or of its copy, that it allows once the first is gone.
    const uuid = devices[0] && (await signatureOfDevice(devices[0]))?.uuid;
    const isTwin = (isSame && source.kind !== "other") || (uuid !== undefined && uuid === source.signature?.uuid);
    if (isTwin && hasCode(error, "failed", "busy") && !isBadOption(error)) return undefined;
    throw error;
  }
}

export function isBadOption({ details }: StcError): boolean {
  return BAD_OPTION.test(details.join("\n"));
}
