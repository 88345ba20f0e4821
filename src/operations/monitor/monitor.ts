import { watch } from "node:fs";
import { interruption } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { type MountEntry, readMountinfo } from "../../probe/mountinfo.ts";
import { recordedSignature } from "../../probe/signature.ts";
import { arrivalUnitName } from "../media/arrival.ts";
import { watchHealth } from "./health-events.ts";
import { type Emit, type Subject, watchMounts } from "./mount-events.ts";

/** udev replaces a device's record here after each event, and every user may read it. */
const UDEV_RECORDS = "/run/udev/data";

/** The media that are plugged in, by device number. The identity tells a medium from the next one in its reader. */
type Media = Map<string, { readonly identity: string; readonly subject: Subject }>;

/** What this machine shows at one moment. */
export interface Baseline {
  readonly mounts: readonly MountEntry[];
  readonly media: Media;
}

/** It does not wait, so that nothing which the caller does afterwards can become part of it. */
export function readBaseline(): Baseline {
  const media: Media = new Map();
  for (const { devnum } of BlockDevice.all()) updateMedium(media, devnum, () => {});
  return { mounts: readMountinfo(), media };
}

/**
 * Calls `emit` for each change since the baseline, until the call is aborted. It waits for inotify and for the
 * manager's signals, and looks at the health of the mounts at intervals.
 */
export function watchStorage(context: Context, emit: Emit, { mounts, media } = readBaseline()): Promise<never> {
  return new Promise((_resolve, reject) => {
    context.signal.addEventListener("abort", () => reject(interruption()));
    if (context.local && statPath(UDEV_RECORDS)) watchMedia(context, emit, reject, media);
    watchMounts(context, emit, reject, mounts);
    if (context.local) watchHealth(context, emit).catch(reject);
  });
}

function watchMedia(context: Context, emit: Emit, fail: (error: unknown) => void, media: Media): void {
  const watcher = watch(
    UDEV_RECORDS,
    (_kind, name) => /^b\d+:\d+$/.test(name ?? "") && updateMedium(media, name?.slice(1) ?? "", emit),
  );
  watcher.on("error", fail);
  context.atEnd(() => watcher.close());
  for (const devnum of new Set([...media.keys(), ...BlockDevice.all().map(({ devnum }) => devnum)]))
    updateMedium(media, devnum, emit);
}

function updateMedium(media: Media, devnum: string, emit: Emit): void {
  const [device, earlier] = [BlockDevice.byNumber(devnum), media.get(devnum)];
  const signature = (device?.external && device.hasMedium && recordedSignature(device)) || {};
  const isMedium = device && (signature.usage === "filesystem" || signature.usage === "crypto");
  const identity = isMedium ? arrivalUnitName({ device, signature }) : undefined;
  if (identity === earlier?.identity) return;
  media.delete(devnum);
  if (earlier) emit({ event: "removed", ...earlier.subject });
  if (!device || identity === undefined) return;
  const subject = { what: device.node, where: null, label: signature.label ?? null };
  media.set(devnum, { identity, subject });
  emit({ event: "arrived", ...subject });
}
