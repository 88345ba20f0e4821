import { StcError } from "../../base/error.ts";
import type { Protection } from "../../mounts/plan/protection.ts";
import { isProtected, mountsReadOnly, protectionFlag } from "../../mounts/plan/protection.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import type { Source } from "../../probe/source.ts";
import { findOption, hasOption, ID_MAP_OPTION } from "../../systemd/unit/mount-options.ts";
import { checkRoute, flagsClosedToMembers } from "./options.ts";
/** All that the choice of a route depends on, beside the options. */
export interface Situation {
  readonly local: boolean;
  readonly block: boolean;
  readonly isUnprivileged: boolean;
  readonly canSnapshot: boolean;
}

/** "named" is a source, or the mount point of a line of fstab: only the machine can tell which. */
export interface Resolved {
  readonly route: "all" | "persist" | "user" | "named";
  readonly request: MountRequest;
  readonly warnings: readonly string[];
}

/** Decides how a mount is to be made, or refuses options that contradict each other. It reads and changes nothing. */
export function resolveMount(given: MountOptions, situation: Situation): Resolved {
  const warnings = [
    ...(situation.local ? [] : checkRoute("remote", given)),
    ...(situation.block ? [] : checkRoute("noBlock", given)),
    ...(given.all ? checkRoute("fromFstab", given) : []),
  ];
  const { readOnly, ephemeral, all, ...options } = given.tmpfs ? asTmpfs(given) : given;
  const { what = "", where, type, persist, discover } = options;
  if (all && (what || where)) throw invalid(`--all takes no arguments, and got ${what || where}`);
  // With mount(8), -a -t picks lines. Here it would change the type of them all.
  if (all && type) throw invalid("--all takes each type from fstab: leave out --type");
  if (!all && !what) {
    throw new StcError("invalid-argument", "nothing to mount", {
      remedy: "Name a device or an image; stc-mount --list shows the devices.",
    });
  }
  const paths = [where ?? "", ...(what.startsWith("/") || what.startsWith(".") ? [what] : [])];
  const upward = given.canonicalize === false && paths.find((path) => path.split("/").includes(".."));
  if (upward) throw invalid(`${upward} has "..", which --canonicalize=no does not allow`);

  const notWithDisks = (given.tree || given.members?.length) && findOption(given.options, "remount", "offset");
  if (notWithDisks) throw invalid(`${given.tree ? "--tree" : "--member"} does not go with ${notWithDisks}`);
  const notWithTree = given.tree && (type ? "--type" : given.automount ? "--automount" : given.replace && "--replace");
  if (notWithTree) throw invalid(`--tree does not go with ${notWithTree}`);
  const notWithMapping =
    given.mapOwner !== undefined &&
    (given.owner === undefined ? findOption(given.options, "suid", "dev", "uid", "remount", ID_MAP_OPTION) : "--owner");
  if (notWithMapping) throw invalid(`--map-owner does not go with ${notWithMapping}`);

  const isForUser = situation.isUnprivileged && flagsClosedToMembers(given).length === 0;
  return {
    route: all ? "all" : persist ? "persist" : isForUser ? "user" : "named",
    request: {
      ...options,
      what,
      protection: protectionOf(given, situation),
      discover: discover || where === undefined,
    },
    warnings,
  };
}

/**
 * Whether a source that has been probed goes to the code for layers, partitions and members, which a plain mount does
 * not load. `isBuiltOnOthers` says that it may be the device of a layer, or needs further devices that stc must find.
 * Throws if the request is one that only a disk can meet.
 */
export function needsLayers(
  request: MountRequest,
  { kind, signature }: Pick<Source, "kind" | "signature">,
  isBuiltOnOthers: boolean,
): boolean {
  if (flagForDisks(request)) {
    if (kind === "device" || kind === "image") return true;
    throw kind === "absent" ? new StcError("not-found", "there is no such device") : notForThisSource(request);
  }
  // With an offset, the user has said where the file system is, whatever lies at the start.
  if (request.fromFstab || hasOption(request.options, "offset")) return false;
  const isFileSystem = signature === undefined || signature.usage === "filesystem";
  return isBuiltOnOthers || request.partition !== undefined || !isFileSystem;
}

/** A flag of the request that works only on devices and images, if it has one. */
export function flagForDisks(request: MountRequest): string | undefined {
  if (isProtected(request)) return protectionFlag(request);
  return request.tree ? "--tree" : request.members?.length ? "--member" : undefined;
}

export function notForThisSource(request: MountRequest): StcError {
  return new StcError("invalid-argument", `${flagForDisks(request)} is for devices and images`, {
    remedy: mountsReadOnly(request) ? "Use -o ro." : undefined,
  });
}

/** --tmpfs takes NAME and WHERE, or WHERE alone. */
function asTmpfs(options: MountOptions): MountOptions {
  const { what, where, type, discover } = options;
  if (discover) throw invalid("--tmpfs has no device for --discover to probe");
  if (type && type !== "tmpfs") throw invalid(`--tmpfs contradicts --type=${type}`);
  const place = where ?? what;
  return { ...options, type: "tmpfs", what: place && ((where && what) ?? "tmpfs"), where: place };
}

/** --read-only and --ephemeral promise that the source stays as it is, so whatever could not keep that is refused. */
function protectionOf({ readOnly, ephemeral, options }: MountOptions, { canSnapshot }: Situation): Protection {
  if (!readOnly && !ephemeral) return "none";
  const protection = !readOnly ? "writable-snapshot" : canSnapshot ? "snapshot" : "read-only-device";
  const rival =
    readOnly && ephemeral ? "--ephemeral" : findOption(options, "remount", "offset", ...(readOnly ? ["rw"] : []));
  if (rival) throw invalid(`${protectionFlag({ protection })} does not go with ${rival}`);
  return protection;
}

function invalid(message: string): StcError {
  return new StcError("invalid-argument", message);
}
