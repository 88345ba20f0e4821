import { basename } from "node:path";
import { StcError } from "../../base/error.ts";
import { findProgram, systemdHelper } from "../../base/run.ts";
import { type CrypttabEntry, sectorCount } from "../../formats/crypttab.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { dependOn } from "../../jobs/services.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { realPath, statPath } from "../../probe/files.ts";
import { mappingName, mappingNamed } from "../../probe/mapping.ts";
import { loopsOfImage } from "../../probe/related-devices.ts";
import type { Source } from "../../probe/source.ts";
import { parseTag, tagLink } from "../../probe/tag.ts";
import { hasTransientUnit, pathsOfLayer } from "../../probe/unit-files.ts";
import { findOption, hasOption, lastValue, optionName, optionValue } from "../../systemd/unit/mount-options.ts";
import { commandSetting, setting } from "../../systemd/unit/setting.ts";
import { KEY_FOLDER } from "../key-unit.ts";
import { baseOf, deviceLayerName } from "../layer-unit.ts";
import type { LayerBuilder, Opened } from "../opened.ts";
import { temporaryName } from "../snapshot-store.ts";
import { keepUdevOff } from "../udev.ts";
import { crypttabEntryFor, formats, readCrypttab } from "./crypttab.ts";
import { cryptsetupProgram, isSuspended, modeOf } from "./formats.ts";
import { type Key, type KeySpec, keysFor, storeHeader, tryKey } from "./keys.ts";
import { volumeOptions } from "./options.ts";
import { luksLayer } from "./units.ts";

export interface LuksSpec extends KeySpec {
  readonly mappingName?: string | undefined;
  /** The line of crypttab that the user named. Only then may it format the volume. */
  readonly entry?: CrypttabEntry | undefined;
  readonly discard?: boolean | undefined;
  readonly readOnly?: boolean | undefined;

  /** Its name in a prompt, if neither stc.conf nor crypttab has one. */
  readonly title?: string | undefined;
}

export const LUKS_PROGRAMS = { "systemd-cryptsetup": "systemd-cryptsetup", "systemd-makefs": "systemd" };

const BITLOCKER_REFUSAL = /^Failed to activate with .*(Bad message|not permitted|Invalid argument)/m;

const NO_KEY: Key = { origin: "on the volume", path: undefined };

/** Unlocks a volume, or finds it open. */
export async function openLuks(builder: LayerBuilder, below: Opened, spec: LuksSpec): Promise<Opened> {
  const { context } = builder;
  const { source } = below;
  const find = (): Promise<BlockDevice | undefined> => openMapping(context, source);
  const open = await find();
  if (open) return builder.useDevice(open, below.requires);

  const listed = spec.entry ?? probedEntry(context, source);
  const name = chooseName(context, source, spec, listed);
  if (!context.dryRun) builder.requireRoot();
  // An idle automount has the layer already, and knows its key.
  const reopened = (await builder.holdExisting(deviceLayerName("luks", name))) ? await find() : undefined;
  if (reopened) return builder.useDevice(reopened, below.requires);

  const program = systemdHelper("systemd-cryptsetup", LUKS_PROGRAMS);
  const entry = await withLocalHeader(builder, name, listed);
  const format = formatCommand(spec.entry, source);
  const title = spec.mappingName ?? (entry?.name || spec.title) ?? name;
  // Inside an item of stc.conf, udev may be relied on to open what follows.
  const extra = spec.isDetected && !source.throwAway ? keepUdevOff("mapping", name) : [];
  const network = dependOn(
    "service",
    "Wants",
    hasOption(entry?.options ?? [], "_netdev") ? ["network-online.target"] : [],
  );
  let wantsPin = false;
  let wrong: Key | undefined;
  const mode = modeOf(source);
  if (mode === "fvault2") cryptsetupProgram();
  const needsNoKey = mode === "bitlk" && (await isSuspended(source));
  const keys = needsNoKey
    ? [NO_KEY]
    : keysFor(builder, { name, device: source.what, title, mode }, spec, entry, () => wantsPin);
  for await (const key of keys) {
    const options = volumeOptions(source, entry, key, spec);
    // The real run learns this from its unit. Options such as header= and keyfile-offset= are for systemd alone.
    const isWhole = source.kind !== "planned" || source.content?.offset === 0;
    const isTriable = isLuks(source) && isWhole && !options.some((one) => one.includes("="));
    if (
      context.dryRun &&
      isTriable &&
      key.path &&
      !key.path.startsWith(KEY_FOLDER) &&
      statPath(key.path)?.isFile() &&
      findProgram("cryptsetup")
    )
      await tryKey({ ...source, what: source.content?.path ?? source.what }, key.path);
    const isPlain =
      hasOption(options, "plain") || (!mode && !options.some((one) => /^(luks|tcrypt|bitlk|header)/.test(one)));
    const sectors = isPlain ? entry?.options.map(sectorCount).findLast(Boolean) : undefined;
    const settings = [
      ...extra,
      ...network,
      // The file is gone by the time that the volume is locked, which "-" allows.
      ...(key.pinFile ? [setting("service", "EnvironmentFile", `-${key.pinFile}`)] : []),
      ...(sectors ? [commandSetting("ExecStartPost", ["cryptsetup", "resize", `--size=${sectors}`, name])] : []),
    ];
    const volume = {
      name,
      program,
      keyFile: key.path,
      typed: isPlain && key.typed === true,
      options,
      format,
      extra: settings,
    };
    try {
      const opened = await builder.startDevice(luksLayer(baseOf(below), volume), `/dev/mapper/${name}`, find, {
        readOnly: hasOption(options, "read-only", "readonly"),
      });
      const ifEmpty = isPlain ? "Plain dm-crypt opens with any key, so the key may be wrong." : undefined;
      return { ...opened, source: { ...opened.source, ifEmpty } };
    } catch (error) {
      if (!(error instanceof StcError) || error.code === "interrupted") throw error;
      if (needsNoKey) throw suspendedError(error);
      // libcryptsetup reports a wrong BitLocker key as the error of the last key protector that it has tried.
      const isWrong =
        error.code === "wrong-key" || (mode === "bitlk" && BITLOCKER_REFUSAL.test(error.details.join("\n")));
      if (key.path !== undefined && !isWrong) throw error;
      // systemd-cryptsetup exits with 1 whatever went wrong, so only its words tell.
      wantsPin = key.path === undefined && !key.pinFile && error.details.some((line) => /\bPIN\b/.test(line));
      if (key.path === undefined && !wantsPin) context.report.warn(`the token did not unlock ${name}`, error.details);
      wrong = key;
    }
  }
  throw new StcError("wrong-key", `the key ${wrong?.origin} is wrong for ${source.what}`, {
    remedy: wrong?.typed ? undefined : "Every byte of a key file counts, a newline at its end too.",
  });
}

function suspendedError({ details }: StcError): StcError {
  return new StcError(
    "unsupported",
    "its BitLocker protection is suspended, and this cryptsetup does not open such a volume",
    {
      details,
      remedy: "Use a newer cryptsetup, or dislocker-file --clearkey; or resume the protection in Windows.",
    },
  );
}

async function withLocalHeader(
  builder: LayerBuilder,
  name: string,
  entry: CrypttabEntry | undefined,
): Promise<CrypttabEntry | undefined> {
  if (entry?.headerDevice === undefined) return entry;
  const copy = await storeHeader(builder, name, entry.headerDevice, lastValue(entry.options, "header") ?? "");
  return {
    ...entry,
    options: entry.options.map((option) => (optionName(option) === "header" ? `header=${copy}` : option)),
  };
}

export function cryptMappingName(device: BlockDevice): string | undefined {
  return mappingName(device, /^CRYPT-(?!VERITY)/);
}

export function isLuks({ signature }: Source): boolean {
  return signature?.type === "crypto_LUKS";
}

async function openMapping(context: Context, { device, kind, what }: Source): Promise<BlockDevice | undefined> {
  const lower = device ? [device] : kind === "image" ? await loopsOfImage(what, readMounts(context)) : [];
  const holders = lower.flatMap(({ holders }) => holders).filter((holder) => cryptMappingName(holder) !== undefined);
  // With integrity protection, a helper mapping lies between.
  return holders.flatMap((one) => (one.attribute("dm/uuid")?.startsWith("CRYPT-SUBDEV") ? one.holders : one))[0];
}

/**
 * A line with swap or tmp lends a probed volume neither its random key nor its name: systemd would start its own unit
 * for that name, and format the volume.
 */
function probedEntry(context: Context, source: Source): CrypttabEntry | undefined {
  const entry = crypttabEntryFor(context, source);
  if (!entry || !formats(entry)) return entry;
  context.report.warn(
    `${entry.file}:${entry.line} would format ${source.what}; it is opened without that, and under another name`,
  );
  return { ...entry, name: "", key: /^\/dev\/u?random$/.test(entry.key ?? "") ? undefined : entry.key };
}

function chooseName(context: Context, source: Source, spec: LuksSpec, entry: CrypttabEntry | undefined): string {
  const isOurs = (path: string): boolean => path === source.what || realPath(path) === realPath(source.what);
  const isFree = (name: string): boolean => {
    const unit = deviceLayerName("luks", name);
    const { scope } = context.host;
    return !mappingNamed(name) && (!hasTransientUnit(unit, scope) || pathsOfLayer(unit, scope).some(isOurs));
  };
  if (source.throwAway) return temporaryName(source.what);
  // A line of this machine's crypttab would make systemd act on a mapping with its name.
  const own = context.mappingNames?.get(source.signature?.uuid ?? "");
  if (own && isFree(own) && !readCrypttab(context).some(({ name }) => name === own)) return own;
  // crypttab's name belongs to the original, if a copy with its UUID is opened while that is here.
  const tag = parseTag(entry?.device ?? "");
  const original = tag && spec.isDetected ? BlockDevice.byPath(tagLink(tag)) : undefined;
  const isCopy =
    original !== undefined && original.devnum !== source.device?.devnum && original.backingFile !== source.what;
  const given = spec.mappingName ?? (isCopy ? undefined : entry?.name);
  // A clone has the UUID of its original.
  const stem = `${modeOf(source) ?? "luks"}-${source.signature?.uuid ?? source.signature?.partitionUuid ?? "volume"}`;
  const name = (given ? [given] : [stem, `${stem}-${basename(source.what).replace(/\W/g, "_").slice(0, 60)}`]).find(
    isFree,
  );
  if (name === undefined) throw new StcError("conflict", `the mapping ${given || stem} belongs to another device`);
  const other = readCrypttab(context).find((line) => line.name === name && line !== spec.entry);
  if (other && formats(other))
    throw new StcError("conflict", `${other.file}:${other.line} would format a mapping named ${name}`);
  return name;
}

function formatCommand(entry: CrypttabEntry | undefined, source: Source): string[] | undefined {
  const option = findOption(entry?.options ?? [], "swap", "tmp");
  if (!entry || option === undefined) return undefined;
  const found = source.signature?.type ?? source.signature?.partitionTable ?? source.signature?.ambivalent?.join(", ");
  // /dev/sda7 may be another disk than when the line was written.
  if (found !== undefined && found !== "swap" && !isLuks(source) && !hasOption(entry.options, "offset")) {
    throw new StcError("conflict", `${entry.file}:${entry.line} would format ${source.what}, which holds ${found}`, {
      remedy: "If that is meant, remove the signature with wipefs first.",
    });
  }
  return [systemdHelper("systemd-makefs", LUKS_PROGRAMS), option === "swap" ? "swap" : (optionValue(option) ?? "ext4")];
}
