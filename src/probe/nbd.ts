import { BlockDevice } from "./block-device.ts";
import { listFolder, readLink } from "./files.ts";

export function isConnectedNbd(device: BlockDevice | undefined): boolean {
  return device?.name.startsWith("nbd") === true && device.attribute("pid") !== undefined;
}

export function connectedNbds(): BlockDevice[] {
  return listFolder("/sys/block")
    .flatMap((name) => (name.startsWith("nbd") && BlockDevice.byName(name)) || [])
    .filter(isConnectedNbd);
}

/** The links in /proc to the files that qemu-nbd has open for a device: first the image, and then its backing files. */
export function filesOfNbd(device: BlockDevice | undefined): string[] {
  const server = device?.name.startsWith("nbd") ? device.attribute("pid") : undefined;
  const numbers = server === undefined ? [] : listFolder(`/proc/${server}/fd`).map(Number);
  return numbers
    .sort((one, other) => one - other)
    .map((number) => `/proc/${server}/fd/${number}`)
    .filter((link) => /^\/(?!dev\/(?!shm\/)|proc\/|memfd:)/.test(readLink(link) ?? ""));
}
