import { hasCode, StcError } from "../../base/error.ts";
import { isDevicePath } from "../../base/paths.ts";
import { findProgram } from "../../base/run.ts";
import { shellWord } from "../../base/shell-word.ts";
import { uniqueToken } from "../../base/token.ts";
import { commandUnit } from "../../jobs/command-unit.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { submit } from "../../jobs/submit.ts";
import { loopsOfImage } from "../../probe/related-devices.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { setting } from "../../systemd/unit/setting.ts";

/** A file system that is to be checked between its unmount and its next mount. */
export interface Check {
  readonly where: string;
  readonly what: string;
  readonly checker: string;
}

/** The check for a mount that has broken, if there can be one. Its line or its unit need not ask for a check. */
export function checkOf(where: string, systemMounts: SystemMounts): Check[] {
  const { entry, what = "", devices: [device, second] = [] } = systemMounts.at(where).at(-1) ?? {};
  const checker = entry && findProgram(`fsck.${entry.type}`);
  if (!entry || !device || !checker || second || device.readOnly) return [];
  // A loop device that mount(8) has made goes with the mount, and the checker cannot find a part of its file.
  const goes = device.attribute("loop/autoclear") === "1";
  if (goes && device.attribute("loop/offset") !== "0") return [];
  return [{ where, what: goes ? what : device.path, checker }];
}

export async function runCheck(context: Context, { what, checker }: Check): Promise<void> {
  // A checker notices a device that is in use, but would damage a file that is.
  if (!isDevicePath(what) && (await loopsOfImage(what, readMounts(context))).length > 0)
    throw new StcError("busy", `${what} is still attached, and so cannot be checked`);
  const unit = commandUnit(uniqueToken(), [checker, "-a", what]);
  // fsck(8): 1 and 2 mean that the errors were corrected.
  const check = { ...unit, settings: [...unit.settings, setting("service", "SuccessExitStatus", "1 2 3")] };
  await submit(context, [check]).catch((error: unknown) => {
    if (!hasCode(error, "failed")) throw error;
    const remedy = `Copy the disk if the data matters. Then unmount it, and repair it with: fsck ${shellWord(what)}`;
    throw new StcError("failed", "the file system check failed", { details: error.details, remedy });
  });
}
