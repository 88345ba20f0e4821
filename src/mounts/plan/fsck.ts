import { dependOn, layerName, layerService } from "../../jobs/services.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import { escapePath, MAX_UNIT_NAME } from "../../systemd/unit/name.ts";
import { commandSetting, listSetting, setting } from "../../systemd/unit/setting.ts";
import { NO_PREREQUISITE, type Prerequisite, silenceTest } from "./prerequisite.ts";
import type { MountFacts } from "./request.ts";

interface Checked {
  readonly what: string;
  readonly where: string;
  readonly options: readonly string[];
}

/** The check before the mount: systemd-fsck@ for a device, and the same checker in a unit of ours where that cannot run. */
export function fileSystemCheck(
  facts: MountFacts,
  { what, where, options }: Checked,
  below?: readonly string[],
): Prerequisite {
  if (!isCheckable(facts, options)) return NO_PREREQUISITE;
  // systemd-fsck@ is bound to a device unit, cannot wait for the layers below, and only the system manager has it.
  const instance = `systemd-fsck@${escapePath(what)}.service`;
  if (!below && facts.kind !== "image" && facts.scope === "system" && instance.length <= MAX_UNIT_NAME) {
    return { units: [], requires: [instance] };
  }
  if (!facts.checker) return NO_PREREQUISITE;
  const unit = layerService(layerName("fsck", where), `File system check on ${what}`, [
    ...(below ? dependOn("service", "Requires", below) : []),
    ...(facts.kind === "image" ? [listSetting("service", "RequiresMountsFor", [what])] : []),
    commandSetting("ExecCondition", unusedTest(facts.kind === "image", what)),
    commandSetting("ExecStart", checkCommand(facts.checker, what)),
    // fsck(8): 1 and 2 mean that the errors were corrected.
    setting("service", "SuccessExitStatus", "1 2 3"),
  ]);
  return { units: [unit], requires: [unit.name] };
}

/**
 * An automount checks again at each access, and by then the source may be in use elsewhere, under any name. On a file,
 * fsck would not notice, and would corrupt it.
 */
function unusedTest(isImage: boolean, what: string): string[] {
  const listUsers = isImage ? ["losetup", "--associated", what] : ["findmnt", "--source", what];
  return silenceTest(listUsers);
}

/** e2fsck takes what follows a "?" for options, and would check the file whose name ends before it. */
function checkCommand(checker: string, what: string): string[] {
  return what.includes("?")
    ? ["sh", "-c", 'exec "$1" -a /proc/self/fd/3 3<"$2"', "sh", checker, what]
    : [checker, "-a", what];
}

function isCheckable(facts: MountFacts, options: readonly string[]): boolean {
  if (facts.kind === "bind" || facts.kind === "other" || facts.checker === false) return false;
  if (facts.readOnly || facts.inUse || fileSystem(facts.type)?.readOnly) return false;
  // The checker would look at another place than the mount does; or, bound to one member, take the mount down with it.
  return !hasOption(options, "offset") && !facts.multiDevice;
}
