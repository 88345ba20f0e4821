import { interruption, StcError, withPrefix } from "../../base/error.ts";
import { eventually } from "../../base/eventually.ts";
import { isBelow } from "../../base/paths.ts";
import { type Context, forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { mountSource } from "../../mounts/mounting/mount-source.ts";
import { unmountPaths } from "../../mounts/unmounting/take-down.ts";
import { realPath } from "../../probe/files.ts";
import { isAbsent, probeSource } from "../../probe/source.ts";
import { parseTimeSpan } from "../../systemd/unit/time-span.ts";
import { readKey } from "../key-input.ts";

/** Waits for a device for as long as an option of crypttab says. Gives whether it is there. */
export async function awaitDevice(context: Context, what: string, span: string): Promise<boolean> {
  const limit = parseTimeSpan(span);
  context.report.waiting(`Waiting for the device ${what}`);
  const isOver = async (): Promise<boolean> => context.dryRun || context.signal.aborted || !(await isAbsent(what));
  await eventually(isOver, limit === 0n ? Number.POSITIVE_INFINITY : Number(limit / 1000n));
  if (context.signal.aborted) throw interruption();
  return !(await isAbsent(what));
}

/** Reads a key or a header from the file system of another device, which is mounted meanwhile if it has to be. */
export async function readFromDevice(
  context: Context,
  name: string,
  device: string,
  key: string,
  limit?: number,
): Promise<Buffer> {
  const read = (root: string): Buffer => {
    const path = realPath(`${root}/${key}`);
    if (path === undefined || !isBelow(path, root)) throw new StcError("not-found", `${device} has no file ${key}`);
    return readKey(path, `${key} on ${device}`, limit);
  };
  const source = await probeSource(device);
  const mounted = readMounts(context)
    .ofDevices(source.device ? [source.device] : [])
    .find(({ entry, hiddenBy }) => entry?.root === "/" && hiddenBy === undefined);
  if (mounted) return read(mounted.where);
  const where = `/run/stc/key-devices/${name}`;
  const request = {
    what: device,
    where,
    options: ["ro", "nosuid", "nodev"],
    fsck: false,
    fromFstab: true,
    generatedDirectories: [where],
  };
  await mountSource(context, request, source, readMounts(context)).catch((error: unknown) => {
    throw withPrefix(`cannot mount ${device} at ${where}`, error);
  });
  try {
    return read(where);
  } finally {
    await unmountPaths(forCleanUp(context), [where]).catch((error: StcError) => context.report.warn(error.message));
  }
}
