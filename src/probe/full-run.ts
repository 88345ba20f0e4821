import { statfsSync } from "node:fs";
import { StcError } from "../base/error.ts";
import { attempt } from "./files.ts";

/** Units, keys and udev's records are small, but systemd and udev write several at a time. */
const FULL_BELOW_BYTES = 256 * 1024;

/** With a full /run, systemd and udev fail in many ways that do not say so. Adds that finding to a failure. */
export function namingFullRun(error: StcError): StcError {
  if (!["failed", "not-mountable"].includes(error.code) || error.message.includes("/run is full")) return error;
  const { bavail = 1, bsize = FULL_BELOW_BYTES, files, ffree } = attempt(() => statfsSync("/run")) ?? {};
  if (bavail * bsize >= FULL_BELOW_BYTES && !(files && ffree === 0)) return error;
  return new StcError(error.code, `${error.message}, and /run is full`, {
    details: error.details,
    remedy: "systemd and udev need room in /run. Free some, or enlarge it with mount -o remount,size=SIZE /run.",
    cause: error.cause,
  });
}
