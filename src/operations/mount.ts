import { resolve } from "node:path";
import { errorCode, inContext, StcError } from "../error.ts";
import { isBelow, isDevicePath } from "../paths.ts";
import { type Plan, planMount } from "../plan/mount.ts";
import type { MountRequest } from "../plan/request.ts";
import type { Attachments } from "../probe/attachments.ts";
import { statPath } from "../probe/files.ts";
import { resolveNamedPath, resolvePath } from "../probe/resolve-path.ts";
import { probeSource, remoteSource, type Source, type SourceHints } from "../probe/source.ts";
import { mayBeLayer } from "../probe/stack.ts";
import { parseTag } from "../probe/tag.ts";
import { fileSystem, isStorageType } from "../unit/file-systems.ts";
import { hasOption, isBind } from "../unit/mount-options.ts";

import { claim } from "./mounting/claim.ts";
import { gatherFacts } from "./mounting/facts.ts";
import { places } from "./mounting/places.ts";

import type { Outcome } from "./outcome.ts";
import { look, type Session } from "./session.ts";

/** Probes, plans and submits one mount. A batch passes one look at the mount table to all its mounts. */
export async function mount(session: Session, request: MountRequest, seen = look(session)): Promise<Outcome> {
  const again = hasOption(request.options, "remount");
  try {
    const act = again ? (await import("./mounting/remount.ts")).remount : mountAnew;
    return await act(session, session.local && !again ? await withPathsChecked(request, seen) : request, seen);
  } catch (error) {
    const place = request.where === undefined ? "" : ` at ${request.where}`;
    throw inContext(`cannot ${again ? "remount" : "mount"} ${request.what}${place}`, error);
  }
}

/** Whether a lone argument can only be a mount point, which fstab may know. */
export function mayBeListed(session: Session, { what, where, options }: MountRequest): boolean {
  if (where !== undefined || !session.local || hasOption(options, "remount") || parseTag(what) || isDevicePath(what))
    return false;
  const { table } = look(session);
  const path = resolvePath(what, table);
  return table.has(path) || !table.isSafeToStat(path) || statPath(path)?.isDirectory() !== false;
}

/** Refuses a path whose server does not answer, before anything would wait for it, and resolves the mount point. */
async function withPathsChecked(request: MountRequest, { table }: Attachments): Promise<MountRequest> {
  const { what, where, type, options, keyFile, mediaDir } = request;
  const isPath = isBind(options, type) || (fileSystem(type)?.backing ?? "block") === "block" || type === "mstack";
  for (const path of [isPath && !parseTag(what) && what, keyFile !== "-" && keyFile, mediaDir]) {
    if (path) await resolveNamedPath(path, table, true);
  }
  const resolved = where && (await resolveNamedPath(where, table));
  return request.canonicalize === false ? request : { ...request, where: resolved };
}

async function mountAnew(session: Session, request: MountRequest, seen: Attachments): Promise<Outcome> {
  if (request.discover && !session.local) {
    throw new StcError("a source on another machine cannot be probed", {
      remedy: "Give a mount point, and leave out --discover.",
    });
  }
  if (hasOption(request.options, "move")) throw new StcError("a mount unit cannot move a mount");
  if (isStorageType(request.type)) (await import("./storage.ts")).checkStorageRequest(session, request);
  if (session.local && isMountStack(request, seen))
    return (await import("./images/request.ts")).mountStackRequest(session, request);
  const hints = { type: request.type, options: request.options, canonicalize: request.canonicalize ?? true };
  const source = session.local ? await findSource(request, hints, seen) : remoteSource(request.what, hints);
  // With an offset, the user has said where the file system is, whatever lies at the start.
  if (hasOption(request.options, "offset")) return mountSource(session, request, source, seen);
  if (request.plain || (!mayHaveLayers(source) && request.partition === undefined))
    return mountSource(session, request, source, seen);
  const { mountThroughLayers } = await import("./layers/open.ts");
  return mountThroughLayers(session, request, source);
}

async function findSource(
  { what, where, plain }: MountRequest,
  hints: SourceHints,
  { table }: Attachments,
): Promise<Source> {
  const kind = isBind(hints.options, hints.type) ? "bind" : "other";
  // A bind may cover its own source, which then cannot be looked at.
  if (kind === "bind" && where && table.isMounted(where) && isBelow(resolve(what), where))
    return { kind, what: resolve(what) };
  try {
    return await probeSource(what, hints);
  } catch (error) {
    // systemd hands the source of an fstab line to mount(8) as it is, and makes the source of a bind if it is missing.
    if (plain && errorCode(error) === "ENOENT") return { kind, what };
    throw error;
  }
}

/** Where fstab has given systemd a unit for the stack, that unit is started, and runs the mount helper. */
function isMountStack({ what, where, type, options }: MountRequest, seen: Attachments): boolean {
  if (type === "mstack") return where === undefined || seen.configuredAt(resolve(where))?.type !== "mstack";
  return type === undefined && /\.mstack(\.v)?\/*$/.test(what) && !isBind(options, type);
}

/** Anything but a file system on a plain device or in a plain image. Only then is the code for layers loaded. */
function mayHaveLayers({ signature, device }: Source): boolean {
  return (signature !== undefined && signature.usage !== "filesystem") || (device !== undefined && mayBeLayer(device));
}

/** Mounts a source that has been probed, and whose layers are open. */
export async function mountSource(
  session: Session,
  request: MountRequest,
  source: Source,
  seen: Attachments,
): Promise<Outcome> {
  const facts = await gatherFacts(session, request, source, seen);

  for (const place of places(session, request, source, facts, seen)) {
    const plan = planMount(request, facts, place);
    const wanted = {
      where: plan.where,
      source,
      type: request.type,
      options: plan.options,
      anyOptions: request.plain === true,
    };
    const claimed = await claim(session, { ...wanted, plan, modeIsExplicit: request.automount !== undefined }, seen);
    if ("taken" in claimed) {
      if (place.generated) continue;
      throw claimed.taken;
    }
    if (claimed.changed) for (const warning of [...plan.warnings, ...hidden(plan, seen)]) session.report.warn(warning);
    const state = !session.block && claimed.changed ? "queued" : claimed.automount ? "armed" : "mounted";
    const { what, where, type, options, units } = plan;
    return { what, where, type, options, state, units: claimed.units, changed: claimed.changed, planned: units };
  }
  throw new StcError("every name for its mount point is taken");
}

function hidden({ where }: Plan, { table }: Attachments): string[] {
  const covered = table.has(where) ? [] : table.paths.filter((path) => isBelow(path, where));
  return covered.length === 0 ? [] : [`${where} hides what is mounted below it: ${covered.join(", ")}`];
}
