import { inContext, StcError } from "../error.ts";
import { isDevicePath } from "../paths.ts";
import { hint } from "../suggest.ts";
import { optionName, optionValue } from "../unit/mount-options.ts";
import { pathUnitName } from "../unit/name.ts";
import { listSetting, setting } from "../unit/setting.ts";
import { INFINITY, parseTimeSpan } from "../unit/time-span.ts";
import type { Setting } from "../unit/unit.ts";
import { dependOn } from "./layer.ts";

/** What the options mean that systemd reads only from fstab, and would pass over in a unit's Options=. */
export interface FstabOptions {
  readonly settings: Setting[];
  automount?: boolean;
  timeoutIdle?: string;
  deviceTimeout?: string;
}

/** The manager's own limit on the wait for a device. */
const DEVICE_TIMEOUT_USEC = 90_000_000n;

type Translate = (result: FstabOptions, value: () => string, warn: (reason: string) => void) => unknown;

const add =
  (make: (value: string) => Setting[]): Translate =>
  (result, value) =>
    result.settings.push(...make(value()));

const unsupported =
  (reason: string): Translate =>
  (_result, _value, warn) =>
    warn(`has no effect: ${reason}`);

const BOOT_ONLY = unsupported("it concerns the boot, which a transient unit does not outlive");

const TRANSLATIONS: Readonly<Record<string, Translate>> = {
  "x-systemd.requires": add((value) => dependOn("mount", "Requires", [unitOf(value)])),
  "x-systemd.wants": add((value) => dependOn("mount", "Wants", [unitOf(value)])),
  "x-systemd.before": add((value) => [listSetting("mount", "Before", [unitOf(value)])]),
  "x-systemd.after": add((value) => [listSetting("mount", "After", [unitOf(value)])]),
  "x-systemd.requires-mounts-for": add((value) => [listSetting("mount", "RequiresMountsFor", [value])]),
  "x-systemd.wants-mounts-for": add((value) => [listSetting("mount", "WantsMountsFor", [value])]),
  "x-systemd.mount-timeout": add((value) => [setting("mount", "TimeoutSec", value)]),
  "x-systemd.rw-only": (result) => result.settings.push(setting("mount", "ReadWriteOnly", "yes")),
  "x-systemd.automount": (result) => Object.assign(result, { automount: true }),
  "x-systemd.idle-timeout": (result, value) => Object.assign(result, { timeoutIdle: value() }),
  "x-systemd.device-timeout": (result, value, warn) => {
    const span = parseTimeSpan(value());
    if (span !== 0n && span !== INFINITY) result.deviceTimeout = value();
    if (span === 0n || span > DEVICE_TIMEOUT_USEC) warn("cannot extend DefaultDeviceTimeoutSec=, usually 90 s");
  },
  // The manager reads these from Options= by itself.
  "x-systemd.device-bound": () => {},
  "x-systemd.graceful-option": () => {},
  "x-systemd.wanted-by": BOOT_ONLY,
  "x-systemd.required-by": BOOT_ONLY,
  "x-systemd.pcrfs": BOOT_ONLY,
  "x-systemd.validatefs": BOOT_ONLY,
  "x-initrd.mount": BOOT_ONLY,
  "x-systemd.makefs": unsupported("stc never formats a device"),
  "x-systemd.growfs": unsupported("stc never resizes a file system"),
};

export function translateFstabOptions(options: readonly string[], warnings: string[]): FstabOptions {
  const result: FstabOptions = { settings: [] };
  for (const option of options.filter((option) => /^x-(systemd|initrd)\./.test(option))) {
    const name = optionName(option);
    const warn = (reason: string): void => void warnings.push(`the option ${name} ${reason}`);
    const value = (): string => optionValue(option) || fail("it needs a value");
    try {
      const translate = TRANSLATIONS[name];

      if (translate) translate(result, value, warn);
      else warn(`is unknown${hint(name, Object.keys(TRANSLATIONS))}`);
    } catch (error) {
      throw inContext(`bad option ${option}`, error);
    }
  }
  return result;
}

/** These options take a unit, a device or a mount point. */
function unitOf(value: string): string {
  return value.startsWith("/") ? pathUnitName(value, isDevicePath(value) ? "device" : "mount") : value;
}

function fail(message: string): never {
  throw new StcError(message);
}
