import { statSync } from "node:fs";
import { hasCode, StcError } from "../../base/error.ts";
import { runProgram } from "../../base/run.ts";
import { idMapOption, parseOwnerMapping } from "../../formats/id-map.ts";
import type { Context } from "../../jobs/context.ts";
import { inPrivateDirectory } from "../../jobs/private-directory.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { Owner } from "../../probe/users.ts";
import { lookUpOwner } from "../../probe/users.ts";
import { fileSystem, guessNetworkType } from "../../systemd/unit/file-systems.ts";
import { findOption, ID_MAP_OPTION, unlessGiven } from "../../systemd/unit/mount-options.ts";
import type { MountRequest } from "../plan/request.ts";

type MountSource = (context: Context, request: MountRequest, source: Source, mounts: SystemMounts) => Promise<unknown>;

/** Turns --map-owner into --owner where the file system has no owners of its own, and else into an id-mapped mount. */
export async function withMappedOwner(
  context: Context,
  given: MountRequest,
  source: Source,
  mountSource: MountSource,
): Promise<MountRequest> {
  const { uid, user } = parseOwnerMapping(given.mapOwner ?? "");
  // Otherwise the user could make a setuid program or a device node that belongs to the other owner, who may be root.
  const options = [...given.options, ...["nosuid", "nodev"].flatMap((option) => unlessGiven(given.options, option))];
  const request = { ...given, mapOwner: undefined, options };
  const type = request.type ?? (source.kind === "other" ? guessNetworkType(source.what) : source.signature?.type);
  if (source.kind !== "bind" && fileSystem(type)?.ownable) return { ...request, owner: user };

  const owner = await lookUpOwner(user, context.host);
  if (source.kind === "absent")
    throw new StcError("not-found", "--map-owner must look at its file system, and the device is not there");
  await requireIdMapping();
  const mapping = (top: Owner): string[] => {
    const former = uid === undefined ? top : { uid, gid: uid };
    return former.uid === owner.uid ? [] : [idMapOption(former, owner)];
  };
  if (!context.dryRun)
    return { ...request, options: [...options, ...(await tryMapping(context, request, source, mapping, mountSource))] };
  const foreseen = uid === undefined ? mappingInUse(context, source, owner) : mapping({ uid, gid: uid });
  if (!foreseen)
    context.report.warn(`a dry run cannot look inside ${source.what}, so the option that maps its owner is not shown`);
  return { ...request, options: [...options, ...(foreseen ?? [])] };
}

/** The option with which this source is mapped to this user already, if it is. */
function mappingInUse(context: Context, source: Source, { uid }: Owner): string[] | undefined {
  const systemMounts = readMounts(context);
  const options = systemMounts.ofSource(source).flatMap((record) => systemMounts.optionsOf(record));
  const option = findOption(options, ID_MAP_OPTION);
  return option && new RegExp(`u:\\d+:${uid}:1( |$)`).test(option) ? [option] : undefined;
}

/** An older mount(8) would pass over the option, and mount with the owners as they are. */
async function requireIdMapping(): Promise<void> {
  const { stdout } = await runProgram(["mount", "--version"]);
  if (!/\bidmapping\b/.test(stdout))
    throw new StcError("unsupported", "--map-owner needs util-linux 2.39 or later for this file system", {
      details: [stdout.trim()],
    });
}

/**
 * Mounts the source at a private place, to read who owns its top directory and to ask the kernel whether it can map
 * that file system. An automount would otherwise fail only at its first access.
 */
function tryMapping(
  context: Context,
  request: MountRequest,
  source: Source,
  mapping: (top: Owner) => string[],
  mountSource: MountSource,
): Promise<string[]> {
  return inPrivateDirectory(
    { ...context, mountsEndWith: undefined },
    request.what,
    async (step, { folder, properties }) => {
      const quiet = { ...step, report: { ...step.report, warn: () => {} } };
      const common = { fsck: false, automount: false, properties, canonicalize: false };
      const { what, type, stack, protection, fitOptions, isNeverReady } = request;
      const plain = { ...common, what, type, stack, protection, fitOptions, isNeverReady, where: `${folder}/plain` };
      await mountSource(quiet, { ...plain, options: readingOptions(step, request, source) }, source, readMounts(step));
      const options = mapping(statSync(plain.where));
      if (options.length === 0) return [];

      const mapped = { ...common, what: plain.where, where: `${folder}/mapped`, options: ["bind", ...options] };
      await mountSource(quiet, mapped, { kind: "bind", what: plain.where }, readMounts(step)).catch(
        (error: unknown) => {
          if (!hasCode(error, "failed", "not-mountable", "permission-denied")) throw error;
          const found = readMounts(step).table.mountedAt(plain.where).at(-1)?.type;
          throw new StcError(
            "unsupported",
            `--map-owner does not work here: the kernel refuses to map the owners of this ${found}`,
            {
              details: error.details,
            },
          );
        },
      );
      return options;
    },
  );
}

/** A file system that is mounted for writing cannot also be mounted read-only. */
function readingOptions(context: Context, { options }: MountRequest, source: Source): string[] {
  const own = options.filter((option) => !/^(r[ow]$|x-)/.test(option));
  const isWritten = readMounts(context)
    .ofSource(source)
    .some(({ entry }) => entry && !entry.superblockReadOnly);
  return isWritten ? own : [...own, "ro"];
}
