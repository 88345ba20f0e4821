import { statSync } from "node:fs";
import type { BlockDevice } from "./block-device.ts";
import { attempt, nameOf } from "./files.ts";

// A path can come to mean another file, and a node another disk. So a thing is identified by what it is.

/** Big integers, because an overlay gives out inode numbers that a double cannot tell apart. */
export interface FileIdentity {
  readonly dev: bigint;
  readonly ino: bigint;
}

/** A device at one moment. Its number may later be given to another image or another medium. */
export interface DeviceIdentity {
  readonly device: BlockDevice;
  readonly image: string | undefined;
  readonly diskseq: string | undefined;
}

/** Follows links, and mounts an automount point: not for paths that may be one. */
export function fileIdentity(path: string): FileIdentity | undefined {
  return attempt(() => statSync(nameOf(path), { bigint: true, throwIfNoEntry: false }));
}

export function isSameFile(one: string, other: string): boolean {
  const [left, right] = [fileIdentity(one), fileIdentity(other)];
  return left !== undefined && left.dev === right?.dev && left.ino === right.ino;
}

export function identityOf(device: BlockDevice): DeviceIdentity {
  const { disk } = device;
  return { device, image: disk.backingFile, diskseq: disk.attribute("diskseq") };
}

/** Whether a device still holds what it held when its identity was taken. */
export function isSameMedium({ device, image, diskseq }: DeviceIdentity): boolean {
  const { disk } = device;
  return disk.backingFile === image && disk.attribute("diskseq") === diskseq;
}
