import { basename, resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import { statPath } from "../../probe/files.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { probeSource } from "../../probe/source.ts";
import { parseTag, tagLink } from "../../probe/tag.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import { flagsWith } from "../mount/options.ts";

// What a line of fstab cannot say. All of this is refused before anything is mounted.

export function requireOwnTable({ host }: Context, flag: string, fstab: string | undefined): void {
  if (host.scope === "user" && fstab === undefined)
    throw new StcError("invalid-argument", `${flag} changes /etc/fstab, which a user manager does not read`);
}

export async function refuseInexpressible(context: Context, given: MountOptions, request: MountRequest): Promise<void> {
  const { what, type, options, partition } = request;
  const [flag] = [...flagsWith("no", "atBoot", given), ...(hasOption(options, "remount") ? ["-o remount"] : [])];
  if (flag === "--description") throw inexpressible(request, flag);
  if (flag) {
    throw new StcError("unsupported", `neither fstab nor stc.conf can express ${flag}`, {
      remedy: flag.endsWith("property")
        ? "Use the x-systemd.* options, or make a unit file from what --dry-run prints."
        : undefined,
    });
  }
  if (type === "mstack" || /\.mstack(\.v)?\/*$/.test(what)) throw inexpressible(request, "the units of a mount stack");
  if (!parseTag(what)) await resolveNamedPath(what, readMounts(context).table, true);
  const { kind, signature, device } = await probeSource(what, { type, options, canonicalize: true });
  if (kind === "absent" && !context.dryRun)
    throw new StcError("not-found", "there is no such device, so the mount cannot be tried");
  const hasPartitions = signature?.partitionTable !== undefined && signature.type === undefined;
  if (hasPartitions && (kind === "image" || (partition === undefined && device?.partitions.length !== 1)))
    throw inexpressible(request, "a source with partitions");
  if (kind === "image" && signature && signature.usage !== "filesystem" && signature.usage !== "crypto")
    throw inexpressible(request, "the layers inside this image");
}

/** Its details are the item of stc.conf that does the same. */
export function inexpressible(request: MountRequest, cause: string): StcError {
  const { what, where, type, options, automount, timeoutIdle, description } = request;
  const tag = parseTag(what);
  const key = tag?.name === "LABEL" ? "Label" : tag?.name === "UUID" ? "UUID" : undefined;
  const source = key ? `${key}=${tag?.value}` : `Device=${tag ? tagLink(tag) : resolve(what)}`;
  const name = basename(where ?? what).replace(/\W/g, "_") || "disk";
  const lines = [
    "Auto=true",
    description && `Comment=${description}`,
    `Filesystem${source}`,
    `FilesystemMountPath=${resolve(where ?? `/mnt/${name}`)}`,
    type && `FilesystemType=${type}`,
    options.length > 0 && `FilesystemOptions=${options.join()}`,
    automount && "FilesystemAutomount=true",
    timeoutIdle && `FilesystemIdleTimeout=${timeoutIdle}`,
  ];
  const item = [`[Filesystem ${name}]`, ...lines.flatMap((line) => (line ? line.replaceAll("\\", "\\\\") : []))];
  const fitsItem =
    (request.partition ?? request.volume) === undefined && (tag !== undefined || statPath(what) !== undefined);
  return new StcError(
    "unsupported",
    `fstab cannot express ${cause}`,
    fitsItem ? { details: item, remedy: "Put this into /etc/stc.conf instead." } : {},
  );
}
