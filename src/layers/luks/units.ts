import { escapeName, isUnitName } from "../../systemd/unit/name.ts";
import { commandSetting, listSetting, setting } from "../../systemd/unit/setting.ts";
import type { Setting, Unit } from "../../systemd/unit/unit.ts";
import { type Base, boundToBase, deviceLayer, deviceLayerName } from "../layer-unit.ts";

export interface Volume {
  readonly name: string;
  /** The path of systemd-cryptsetup. */
  readonly program: string;
  /** Only ever a path: every user can read a unit. */
  readonly keyFile: string | undefined;
  /** Whether the file holds a typed passphrase for plain dm-crypt, which hashes that and not a key file. */
  readonly typed: boolean;
  readonly options: readonly string[];
  /** Run on the open mapping, for crypttab's swap and tmp. */
  readonly format?: readonly string[] | undefined;
  readonly extra: readonly Setting[];
}

export function luksLayer(base: Base, { name, program, keyFile, typed, options, format, extra }: Volume): Unit {
  const [device = ""] = base.paths;
  // The unit never prompts: nobody would see it.
  const [key, mode] = typed ? ["none", "tries=1"] : [keyFile ?? "none", "headless=true"];
  // systemd-cryptsetup does not know FileVault 2, and opens no BitLocker volume without a key.
  const direct = ["fvault2", ...(keyFile === undefined ? ["bitlk"] : [])].find((type) => options.includes(type));
  const flags = [`--key-file=${keyFile ?? "/dev/null"}`, ...(options.includes("read-only") ? ["--readonly"] : [])];
  const open = direct
    ? ["cryptsetup", "open", `--type=${direct}`, ...flags, device, name]
    : [program, "attach", name, device, key, [...options, mode].join(",")];
  return deviceLayer(deviceLayerName("luks", name), `Encrypted volume ${name}`, base, [
    ...boundToBase(base),
    ...inStepWithCrypttab(name),
    ...extra,
    ...(typed ? [setting("service", "LoadCredential", `cryptsetup.passphrase:${keyFile}`)] : []),
    commandSetting("ExecStart", open),
    ...(format ? [commandSetting("ExecStartPost", [...format, `/dev/mapper/${name}`])] : []),
    commandSetting("ExecStop", [program, "detach", name]),
  ]);
}

export function cryptsetupUnitName(name: string): string {
  return `systemd-cryptsetup@${escapeName(name)}.service`;
}

/** If crypttab has the name, systemd starts its own unit when the mapping appears. That must follow ours, and end with it. */
function inStepWithCrypttab(name: string): Setting[] {
  const theirs = cryptsetupUnitName(name);
  return isUnitName(theirs) ? ["Before", "PropagatesStopTo"].map((how) => listSetting("service", how, [theirs])) : [];
}
