import { StcError, withPrefix } from "../../base/error.ts";
import { hint } from "../../base/suggest.ts";
import { dependOn } from "../../jobs/services.ts";
import { parseBoolean } from "../../systemd/unit/boolean.ts";
import { findOption, hasOption, optionName, optionValue } from "../../systemd/unit/mount-options.ts";
import { isUnitName, mangleName, pathUnitName } from "../../systemd/unit/name.ts";
import { listSetting, setting } from "../../systemd/unit/setting.ts";
import { parseTimeSpan } from "../../systemd/unit/time-span.ts";
import type { Setting } from "../../systemd/unit/unit.ts";
import type { MountRequest } from "./request.ts";

/** What the options mean that systemd reads only from fstab, and would pass over in a unit's Options=. */
export interface FstabOptions {
  readonly settings: Setting[];
  automount?: boolean;
  timeoutIdle?: string;
  deviceTimeout?: string;
  deviceBound?: boolean;
  makefs?: boolean;
  growfs?: boolean;
}

/** The manager's own limit on the wait for a device. */
export const DEVICE_TIMEOUT_USEC = 90_000_000n;

type Translate = (result: FstabOptions, value: () => string, warn: (reason: string) => void, option: string) => unknown;

const add =
  (make: (value: string) => Setting[]): Translate =>
  (result, value) =>
    result.settings.push(...make(value()));

const unsupported =
  (reason: string): Translate =>
  (_result, _value, warn) =>
    warn(`has no effect: ${reason}`);

const BOOT_ONLY = unsupported("it concerns the boot, which a transient unit does not outlive: see --persist");

const TRANSLATIONS: Readonly<Record<string, Translate>> = {
  "x-systemd.requires": add((value) => dependOn("mount", "Requires", [unitOf(value)])),
  "x-systemd.wants": add((value) => dependOn("mount", "Wants", [unitOf(value)])),
  "x-systemd.before": add((value) => [listSetting("mount", "Before", [unitOf(value)])]),
  "x-systemd.after": add((value) => [listSetting("mount", "After", [unitOf(value)])]),
  "x-systemd.requires-mounts-for": add((value) => [listSetting("mount", "RequiresMountsFor", value.split(" "))]),
  "x-systemd.wants-mounts-for": add((value) => [listSetting("mount", "WantsMountsFor", value.split(" "))]),
  "x-systemd.mount-timeout": add((value) => [setting("mount", "TimeoutSec", zeroAsInfinity(value))]),
  "x-systemd.rw-only": (result) => result.settings.push(setting("mount", "ReadWriteOnly", "yes")),
  "x-systemd.automount": (result) => Object.assign(result, { automount: true }),
  "x-systemd.idle-timeout": (result, value) => Object.assign(result, { timeoutIdle: zeroAsInfinity(value()) }),
  "x-systemd.device-timeout": (result, value) => Object.assign(result, { deviceTimeout: zeroAsInfinity(value()) }),
  // The manager reads these from Options= by itself.
  "x-systemd.device-bound": (result, _value, _warn, option) =>
    Object.assign(result, { deviceBound: parseBoolean(optionValue(option) ?? "yes") }),
  "x-systemd.graceful-option": () => {},
  "x-systemd.wanted-by": BOOT_ONLY,
  "x-systemd.required-by": BOOT_ONLY,
  "x-systemd.pcrfs": BOOT_ONLY,
  "x-systemd.validatefs": BOOT_ONLY,
  "x-initrd.mount": BOOT_ONLY,
  "x-systemd.makefs": (result) => Object.assign(result, { makefs: true }),
  "x-systemd.growfs": (result) => Object.assign(result, { growfs: true }),
};

/** Of these options only the last counts, even if its value is bad. */
const SINGLE_VALUE = /^x-systemd\.(mount|idle|device)-timeout$/;

/** In a line of fstab, a bad option is left out with a warning, as systemd-fstab-generator does it. */
export function translateFstabOptions(
  given: readonly string[],
  warnings: string[],
  { fromFstab, persist }: Pick<MountRequest, "fromFstab" | "persist"> = {},
): FstabOptions {
  const result: FstabOptions = { settings: [] };
  const options = given.map(modernSpelling);
  for (const option of options.filter((option) => /^x-(systemd|initrd)\./.test(option))) {
    const name = optionName(option);
    if (SINGLE_VALUE.test(name) && findOption(options, name) !== option) continue;
    const warn = (reason: string): void => void warnings.push(`the option ${name} ${reason}`);
    const value = (): string => optionValue(option) || fail("it needs a value");
    try {
      const translate = TRANSLATIONS[name];
      if (persist && translate === BOOT_ONLY) continue;
      if (translate) translate(result, value, warn, option);
      else warn(`is unknown${hint(name, Object.keys(TRANSLATIONS))}`);
    } catch (cause) {
      const error = withPrefix(`bad option ${option}`, cause);
      if (!fromFstab) throw error;
      warnings.push(`${error.message}; it is ignored`);
    }
  }
  return result;
}

export function wantsAutomount(options: readonly string[]): boolean {
  return hasOption(options.map(modernSpelling), "x-systemd.automount");
}

/** Whether mount.nfs would go on trying in the background, which systemd would take for a failed mount. */
export function isBackgroundNfs(type: string | undefined, options: readonly string[]): boolean {
  return /^nfs4?$/.test(type ?? "") && findOption(options, "bg", "fg") === "bg" && !wantsAutomount(options);
}

/** The options of an fstab line as its unit gets them. For bg, the job takes over the long wait: see systemd.mount(5). */
export function unitOptions(type: string | undefined, options: readonly string[]): readonly string[] {
  if (!isBackgroundNfs(type, options)) return options;
  return ["x-systemd.mount-timeout=infinity", "retry=10000", "nofail", ...options, "fg"];
}

/** The dependency options take a unit, a device or a mount point. Any other word is made the name of a mount unit. */
export function unitOf(value: string): string {
  if (value.startsWith("/")) return pathUnitName(value, /^\/(dev|sys)\//.test(value) ? "device" : "mount");
  return isUnitName(value) ? value : mangleName(value, "mount");
}

export function modernSpelling(option: string): string {
  return option.replace(/^comment=(?=systemd\.(automount|device-timeout)(=|$))/, "x-");
}

function zeroAsInfinity(span: string): string {
  return parseTimeSpan(span) === 0n ? "infinity" : span;
}

function fail(message: string): never {
  throw new StcError("invalid-argument", message);
}

/** With one of these, a line is only wanted by the boot, as it is with nofail. */
const WANTED_BY_BOOT = /^x-systemd\.wanted-by=(local|remote)-fs\.target$/;

/** Whether the boot goes on if a line fails. */
export function mayFail(options: readonly string[]): boolean {
  return findOption(options, "nofail", "fail") === "nofail" || options.some((option) => WANTED_BY_BOOT.test(option));
}

/** Whether a line is mounted only for a unit that it names, and not by every boot. */
export function isForAnotherUnit(options: readonly string[]): boolean {
  return options.some(
    (option) => /^x-systemd\.(wanted|required)-by=/.test(option) && !/=(local|remote)-fs\.target$/.test(option),
  );
}

/** mount(8) hands nofail to the helper of a FUSE type, and most FUSE programs refuse it. mergerfs knows it. */
export function refusesNofail(what: string, type: string | undefined): boolean {
  return /^(fuse($|\.)|sshfs$)/.test(type ?? "") && !/mergerfs/.test(`${type} ${what}`);
}
