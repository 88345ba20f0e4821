import { StcError } from "../../error.ts";
import type { MountRequest } from "../../plan/request.ts";
import { hexDigits } from "../../probe/mapping.ts";
import type { Source } from "../../probe/source.ts";
import { isReadOnly } from "../../unit/mount-options.ts";
import { mountSource } from "../mount.ts";
import type { Outcome } from "../outcome.ts";
import type { Session } from "../session.ts";
import { look } from "../session.ts";
import { crypttabEntryFor, formats } from "./crypttab.ts";
import type { Footing } from "./footing.ts";
import { layersUnder } from "./footing.ts";
import { openLoop } from "./loop.ts";
import { isLuks, openLuks } from "./luks.ts";
import { openVolume } from "./lvm.ts";
import { openRaid } from "./raid.ts";
import { Scaffold } from "./scaffold.ts";

const MAX_DEPTH = 12;

/** Opens layer after layer until a file system shows, and mounts that. */
export function mountThroughLayers(session: Session, request: MountRequest, source: Source): Promise<Outcome> {
  return Scaffold.around(session, async (scaffold) => {
    const below = request.stack?.requires ?? [];
    const own =
      source.device && layersUnder(source.device, session).length > 0
        ? await scaffold.standOn(source.device, [])
        : undefined;
    // A layer of ours may come back under another node, so it goes by its lasting path.
    const bottom = own?.requires.length ? own : { source, requires: [] };
    const top = await openLayers(
      scaffold,
      { ...bottom, requires: [...new Set([...below, ...bottom.requires])] },
      request,
    );
    const { type, partitionTable } = top.source.signature ?? {};
    if (request.partition !== undefined || (partitionTable !== undefined && type === undefined))
      return (await import("../images/partitioned.ts")).mountPartitioned(scaffold, top, request);
    // With no layer to hold there is nothing to wait for, and a udev rule must not wait.
    if (top.requires.length === 0) return mountSource(session, request, top.source, look(session));
    return scaffold.mount(request, top);
  });
}

export async function openLayers(scaffold: Scaffold, bottom: Footing, request: MountRequest): Promise<Footing> {
  let footing = bottom;
  for (let depth = 0; depth < MAX_DEPTH; depth++) {
    const next = await openOne(scaffold, footing, request);
    if (!next) return footing;
    footing = next;
    if (next.source.kind === "planned") {
      scaffold.session.report.warn(
        `a dry run cannot look inside ${next.source.what}: its label, type and further layers are not shown`,
      );
    }
  }
  throw new StcError(`it has more than ${MAX_DEPTH} layers`);
}

function openOne(scaffold: Scaffold, footing: Footing, request: MountRequest): Promise<Footing> | undefined {
  const { source, requires } = footing;
  const { type, uuid = "", partitionTable } = source.signature ?? {};
  const { keyFile, volume, degraded = false } = request;
  const readOnly = source.kind === "image" && isReadOnly(request.options);
  // Plain and TrueCrypt volumes have no signature: only crypttab knows them.
  const entry =
    source.signature &&
    (type === "BitLocker" || (type ?? partitionTable) === undefined) &&
    crypttabEntryFor(scaffold.session, source);
  if (isLuks(source) || (entry && !formats(entry))) return openLuks(scaffold, footing, { keyFile, readOnly });
  if (type !== "linux_raid_member" && type !== "LVM2_member") return undefined;
  if (source.kind === "planned") return undefined;
  if (!source.device) return openLoop(scaffold, footing, { readOnly });
  if (type === "linux_raid_member") return openRaid(scaffold, { uuid: hexDigits(uuid) }, requires, degraded);
  return openVolume(scaffold, { group: source.device, volume, degraded }, requires);
}
