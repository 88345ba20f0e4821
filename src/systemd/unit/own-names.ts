import { escapePath } from "./name.ts";

// The names of stc's own services. They are a stored format: a later stc finds running units by them.

/** These and a mount's helpers make no device. Any other stc-KIND-*.service belongs to a kind of layer. */
const HELPER = /^stc-(hold|item|seen|follow|space|run)-/;

/** Whether a unit only serves a mount, and so should go when the mount goes. */
export function isLayerName(name: string): boolean {
  return /^(stc-|systemd-fsck@).*\.service$/.test(name);
}

export function isDeviceLayerName(name: string): boolean {
  return /^stc-[a-z]+-.*\.service$/.test(name) && !HELPER.test(name) && !isMountHelperName(name);
}

/** Whether a service belongs to one mount point, and is made with its mount unit. */
export function isMountHelperName(name: string): boolean {
  return /^stc-(wait|rmdir|fsck|makefs|growfs)-/.test(name);
}

/** Marks the mount units below `where` that one command has made for that place. */
export function groupVariable(where: string): string {
  return `STC_GROUP=${escapePath(where).replaceAll("\\", "_")}`;
}
