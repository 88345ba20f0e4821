import type { Context } from "../../jobs/context.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { listFolder } from "../../probe/files.ts";
import { signatureOfDevice } from "../../probe/signature.ts";
import { areMembers, findTagged } from "../../probe/tag.ts";

/** A name that means this device, and no other, after a reboot. */
export async function lastingName(context: Context, device: BlockDevice): Promise<string> {
  const { uuid, partitionUuid } = (await signatureOfDevice(device)) ?? {};
  if (device.disk.backingFile !== undefined)
    context.report.warn(`nothing attaches ${device.disk.backingFile} as a loop device at boot: name the image itself`);
  for (const [name, value] of [
    ["UUID", uuid],
    ["PARTUUID", partitionUuid],
  ] as const) {
    const found = value === undefined ? [] : await findTagged({ name, value });
    if (value && (found.length <= 1 || areMembers(found.map(({ signature }) => signature)))) return `${name}=${value}`;
  }
  if (device.path !== device.node) return device.path;
  const links = listFolder("/dev/disk/by-id")
    .map((name) => `/dev/disk/by-id/${name}`)
    .sort();
  const link = links.find((path) => BlockDevice.byPath(path)?.devnum === device.devnum);
  if (!link) context.report.warn(`${device.node} has no UUID of its own, and may be another disk after a reboot`);
  return link ?? device.node;
}
