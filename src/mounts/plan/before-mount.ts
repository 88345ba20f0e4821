import { pathUnitName } from "../../systemd/unit/name.ts";
import { parseTimeSpan } from "../../systemd/unit/time-span.ts";
import { deviceWait } from "./device-timeout.ts";
import { fileSystemCheck } from "./fsck.ts";
import { DEVICE_TIMEOUT_USEC, type FstabOptions } from "./fstab-options.ts";
import { makeFileSystem } from "./makefs-growfs.ts";
import { NO_PREREQUISITE, type Prerequisite } from "./prerequisite.ts";
import type { MountFacts, MountRequest } from "./request.ts";

interface Mounted {
  readonly what: string;
  readonly where: string;
  readonly options: readonly string[];
  readonly isDevice: boolean;
  readonly boundTo: string | undefined;
}

/**
 * All that a mount waits for: its layers, its device, formatting and the check. With `waitsLong`, the wait for the device
 * is longer than the manager's own, and so the mount must not name the device's unit.
 */
export function prerequisites(
  request: MountRequest,
  facts: MountFacts,
  { deviceTimeout, makefs }: FstabOptions,
  { what, where, options, isDevice, boundTo }: Mounted,
  warnings: string[],
): { layers: Prerequisite[]; waitsLong: boolean } {
  const stack = request.stack?.requires;
  const isLong =
    isDevice && !stack && deviceTimeout !== undefined && parseTimeSpan(deviceTimeout) > DEVICE_TIMEOUT_USEC;
  if (isLong && boundTo)
    warnings.push("a mount that is bound to its device waits for it no longer than DefaultDeviceTimeoutSec=");
  const waitsLong = isLong && !boundTo;
  const wait = isDevice && deviceTimeout ? deviceWait(what, where, deviceTimeout) : NO_PREREQUISITE;
  const below = waitsLong ? wait.requires : stack;
  // fsck(8) finds the type by itself once the device has come.
  const known = waitsLong ? { ...facts, checker: facts.checker ?? "fsck" } : facts;
  const check = request.fsck === false ? NO_PREREQUISITE : fileSystemCheck(known, { what, where, options }, below);
  const layers = [{ units: [], requires: stack ?? [] }, wait, check];
  if (makefs && (!isDevice || request.type === undefined))
    warnings.push(`the option x-systemd.makefs has no effect: it needs ${isDevice ? "a type" : "a device"}`);
  else if (makefs && !facts.readOnly) {
    // A manager without udev has no units for devices.
    const device = facts.scope === "system" ? [pathUnitName(what, "device")] : [];
    layers.push(makeFileSystem(what, where, request.type ?? "", below ?? device, check));
  }
  return { layers, waitsLong };
}
