import { escapePath } from "./name.ts";

// The names of stc's own services. They are a stored format: a later stc finds running units by them.

/** These and a mount's helpers make no device. Any other stc-KIND-*.service belongs to a kind of layer. */
const HELPER = /^stc-(hold|undo|item|seen|follow|space|run)-/;

/** Whether a service only supports a mount, as a layer, a check or a hold does, and so goes when the mount goes. */
export function isSupportName(name: string): boolean {
  return /^(stc-|systemd-fsck@).*\.service$/.test(name);
}

export function isDeviceLayerName(name: string): boolean {
  return /^stc-[a-z]+-.*\.service$/.test(name) && !HELPER.test(name) && !isMountHelperName(name);
}

/** Whether a service belongs to one mount point, and is made with its mount unit. */
export function isMountHelperName(name: string): boolean {
  return /^stc-(wait|rmdir|fsck|makefs|growfs)-/.test(name);
}

/** Marks the mount units that one command has made below one place. Its value is the groupName of that place. */
export const GROUP_VARIABLE = "STC_GROUP";

export function groupName(where: string): string {
  return escapePath(where).replaceAll("\\", "_");
}

/**
 * The variables in which a mount unit notes how to find its disk again, should that come back under another node: its
 * tag, the logical volume in it, and the path of its key file.
 */
export const SOURCE_VARIABLES = { what: "STC_SOURCE", volume: "STC_VOLUME", keyFile: "STC_KEY_FILE" } as const;
