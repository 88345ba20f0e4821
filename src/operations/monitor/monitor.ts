import { watch } from "node:fs";
import { interruption } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { toSignature } from "../../probe/signature.ts";
import { arrivalUnitName } from "../media/arrival.ts";
import { type Emit, type Subject, watchMounts } from "./mount-events.ts";

/** udev replaces a device's record here after each event, and every user may read it. */
const UDEV_RECORDS = "/run/udev/data";

/** Calls `emit` for each change, until the call is aborted. It waits for inotify and for the manager's signals. */
export function watchStorage(context: Context, emit: Emit): Promise<never> {
  return new Promise((_resolve, reject) => {
    context.signal.addEventListener("abort", () => reject(interruption()));
    if (context.local && statPath(UDEV_RECORDS)) watchMedia(context, emit, reject);
    watchMounts(context, emit, reject);
  });
}

function watchMedia(context: Context, emit: Emit, fail: (error: unknown) => void): void {
  const media = new Map<string, { readonly identity: string; readonly subject: Subject }>();
  const update = (devnum: string, report: Emit): void => {
    const [device, earlier] = [BlockDevice.byNumber(devnum), media.get(devnum)];
    const signature = device?.external && device.hasMedium && device.udev ? toSignature(device.udev) : {};
    const isMedium = device && (signature.usage === "filesystem" || signature.usage === "crypto");
    const identity = isMedium ? arrivalUnitName({ device, signature }) : undefined;
    if (identity === earlier?.identity) return;
    media.delete(devnum);
    if (earlier) report({ event: "removed", ...earlier.subject });
    if (!device || identity === undefined) return;
    const subject = { what: device.node, where: null, label: signature.label ?? null };
    media.set(devnum, { identity, subject });
    report({ event: "arrived", ...subject });
  };
  const watcher = watch(
    UDEV_RECORDS,
    (_kind, name) => /^b\d+:\d+$/.test(name ?? "") && update(name?.slice(1) ?? "", emit),
  );
  watcher.on("error", fail);
  context.atEnd(() => watcher.close());
  for (const { devnum } of BlockDevice.all()) update(devnum, () => {});
}
