import { basename, resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { isDevicePath } from "../../base/paths.ts";
import { CRYPTTAB, type CrypttabEntry, isMappingName, parseCrypttab } from "../../formats/crypttab.ts";
import { absolute, asText, hexUuid, type Parse, refuseValue } from "../../formats/item-keys.ts";
import type { ItemType } from "../../formats/items.ts";
import type { Signature } from "../../formats/signature.ts";
import { formatTableLine, PERSIST_OPTION } from "../../formats/table-edit.ts";
import { type Origin, Problems, readTextFile } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { startExisting } from "../../jobs/start-existing.ts";
import { modernSpelling } from "../../mounts/plan/fstab-options.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { mappingName } from "../../probe/mapping.ts";
import { probeSource } from "../../probe/source.ts";
import { hasGeneratedUnit } from "../../probe/unit-files.ts";
import { lastValue, unlessGiven } from "../../systemd/unit/mount-options.ts";
import type { LayerDevice, LayerItem, LayerLine, LayerTable } from "../item.ts";
import { isPipe } from "../key-input.ts";
import { deviceLayerName } from "../layer-unit.ts";
import type { LayerBuilder, Opened } from "../opened.ts";
import { crypttabEntryFor, formats, readCrypttab } from "./crypttab.ts";
import { modeOf } from "./formats.ts";
import { awaitDevice } from "./key-device.ts";
import { opensWithoutPrompt, tryKey } from "./keys.ts";
import { isLuks, openLuks } from "./open.ts";
import { cryptsetupUnitName } from "./units.ts";

const parseMappingName: Parse<string> = (text) =>
  isMappingName(text) ? text : refuseValue(`"${text}" cannot name a mapping`);

/** [Luks NAME] in stc.conf. */
export const LUKS_ITEM: ItemType<LayerItem> = {
  section: "Luks",
  secretKey: "LuksPassphrase",
  parse(keys) {
    keys.limit(0, "LuksPassphrase", "LuksKeyFile");
    const digits = keys.required("LuksUUID", hexUuid);
    const uuid = digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
    const spec = {
      mappingName: keys.get("LuksMappingName", parseMappingName),
      passphrase: keys.get("LuksPassphrase", asText),
      keyFile: keys.get("LuksKeyFile", absolute),
    };
    const source = `UUID=${uuid}`;
    return {
      source,
      async status(scan) {
        const isOurs = (mapping: BlockDevice): unknown => mappingName(mapping, new RegExp(`^CRYPT-LUKS\\d-${digits}-`));
        const device = [...scan.mappings.values()].find(isOurs);
        return { ...scan.find(source), up: device !== undefined, device };
      },
      async open(builder, requires, { keyFile = spec.keyFile }) {
        const below = await findBelow(builder, source, requires, { type: "crypto_LUKS", uuid });
        if (!isLuks(below.source))
          throw new StcError("not-mountable", `${below.source.what} has that UUID, but is no LUKS volume`);
        return openLuks(builder, below, { ...spec, keyFile });
      },
      verify: (origin, problems) => checkKeyFile(origin, spec.keyFile, problems),
    };
  },
};

/** Each line of crypttab can be started by its name. */
export const CRYPTTAB_ITEMS: LayerTable = {
  name: "crypttab",
  file: CRYPTTAB,
  lineFor: crypttabLine,
  filesFor(context, below) {
    const entry = crypttabEntryFor(context, below);
    if (!entry) return modeOf(below) ? undefined : [];
    const header = lastValue(entry.options, "header");
    // After a colon comes the device on which the file lies.
    return [entry.keyDevice ? undefined : entry.key, header?.includes(":") ? undefined : header].flatMap((path) =>
      path && !isDevicePath(path) ? path : [],
    );
  },
  ownLines: (text, path) =>
    parseCrypttab(text, CRYPTTAB, new Problems())
      .filter(({ name, options }) => `/dev/mapper/${name}` === path && options.includes(PERSIST_OPTION))
      .map(({ line }) => line),
  items: (context) => readCrypttab(context).map((entry) => ({ ...entry, id: entry.name, item: crypttabItem(entry) })),
  verify(chosen, problems) {
    const text = readTextFile(chosen ?? CRYPTTAB);
    if (text === undefined && chosen !== undefined)
      throw new StcError("not-found", `cannot read ${chosen}: there is no such file`);
    const entries = parseCrypttab(text ?? "", chosen ?? CRYPTTAB, problems);
    for (const entry of entries) if (!entry.keyDevice) checkKeyFile(entry, entry.key, problems);
    return entries.length;
  },
};

/** A key that was typed or piped is not stored: the boot asks for it. */
async function crypttabLine(
  context: Context,
  { path, below, name, keyFile, isEarly, isOnDemand, needsNetwork, started }: LayerDevice,
): Promise<LayerLine | undefined> {
  const listed = crypttabEntryFor(context, below);
  const mode = modeOf(below);
  if (mode === "fvault2") throw new StcError("unsupported", "systemd cannot unlock a FileVault 2 volume at boot");
  if (!listed && !mode) return undefined;
  const line = { table: CRYPTTAB_ITEMS, path: listed ? `/dev/mapper/${listed.name}` : path, text: undefined };
  const key = keyFile === undefined || keyFile === "-" || isPipe(keyFile) ? undefined : resolve(keyFile);
  const other = readCrypttab(context).find((entry) => entry !== listed && `/dev/mapper/${entry.name}` === path);
  const obstacle = other ?? (formats(listed) ? listed : undefined);
  if (obstacle)
    throw new StcError(
      "conflict",
      `${obstacle.file}:${obstacle.line} would use that name or device for something else`,
    );
  const keepsKey = listed !== undefined && (key === undefined || key === listed.key);
  if (listed && !listed.options.includes(PERSIST_OPTION)) {
    if (!keepsKey) context.report.warn(`${listed.file}:${listed.line} stays as it is, so the boot does not use ${key}`);
    return line;
  }
  // stc finds a recovery key among other text, and systemd does not.
  const wasTried = mode === "luks" && started.includes(deviceLayerName("luks", basename(path)));
  if (key !== undefined && !keepsKey && !wasTried) await tryKey(below, key);
  // The administrator may have added options to stc's line. Those about the old key do not fit the new one.
  const earlier = listed?.options.filter((option) => keepsKey || !option.startsWith("keyfile-"));
  const given = earlier ?? [mode ?? "luks", ...(isOnDemand ? ["noauto"] : []), "nofail", PERSIST_OPTION];
  const isTyped = (key ?? listed?.key) === undefined && !opensWithoutPrompt(basename(line.path), given);
  if (isTyped && !isEarly && !isOnDemand)
    context.report.warn(
      `the boot cannot wait for the passphrase of ${line.path}: use systemd-tty-ask-password-agent afterwards`,
    );
  const options = bootOptions(given, isTyped && isEarly, needsNetwork);
  if (keepsKey && options.join() === listed.options.join()) return line;
  const fields = [basename(line.path), keepsKey ? listed.device : name, key ?? "none", options.join()];
  return { ...line, text: formatTableLine(fields) };
}

/**
 * The boot asks for a passphrase also if a key file is gone or no longer fits, and by default it would wait for ever.
 * Where it is sure to ask, the line loses nofail. With nofail the boot would go on to the login prompt, which hides the
 * question. Without it the boot waits, and still goes on if the volume stays locked.
 */
function bootOptions(given: readonly string[], isAsked: boolean, needsNetwork: boolean): string[] {
  const kept = [...given, ...unlessGiven(given, PERSIST_OPTION)].filter((option) => !(isAsked && option === "nofail"));
  const added = [...unlessGiven(given, "timeout=1min"), ...(needsNetwork ? unlessGiven(given, "_netdev") : [])];
  return kept.flatMap((option) => (option === PERSIST_OPTION ? [...added, option] : option));
}

function crypttabItem(entry: CrypttabEntry): LayerItem {
  const timeout = lastValue(entry.options.map(modernSpelling), "x-systemd.device-timeout");
  return {
    source: entry.device,
    async status(scan) {
      const device = scan.mappings.get(entry.name);
      const { lower, present } = scan.find(entry.device);
      return { lower, present: present || timeout !== undefined, up: device !== undefined, device };
    },
    async open(builder, requires, { keyFile }) {
      if (entry.error) return startCrypttabUnit(builder.context, entry);
      if (timeout !== undefined) await awaitDevice(builder.context, entry.device, timeout);
      return openLuks(builder, await findBelow(builder, entry.device, requires, undefined), { entry, keyFile });
    },
  };
}

/** In a dry run the device may be one that an earlier item would make. It is then taken to have the `expected` signature. */
async function findBelow(
  builder: LayerBuilder,
  what: string,
  requires: readonly string[],
  expected: Signature | undefined,
): Promise<Opened> {
  const source = await probeSource(what);
  if (source.kind === "absent") {
    if (!builder.context.dryRun) throw new StcError("not-found", `no device is ${what}`);
    return { source: { ...source, signature: expected }, requires };
  }
  return { source, requires: [...new Set([...requires, ...(source.device ? builder.unitsBelow(source.device) : [])])] };
}

/**
 * Opens a line that stc can make no unit from, through the unit that systemd has made of it. That unit formats swap and
 * tmp volumes without looking at what the device holds, so such a line stays refused.
 */
async function startCrypttabUnit(context: Context, entry: CrypttabEntry): Promise<Opened> {
  const unit = cryptsetupUnitName(entry.name);
  if (formats(entry) || context.host.scope !== "system" || !hasGeneratedUnit(unit))
    throw new StcError("invalid-config", `${entry.file}:${entry.line}: ${entry.error}`);
  const [state] = context.dryRun ? [] : await context.manager.listUnitsByNames([unit]);
  if (state) await startExisting(context, state);
  return { source: { kind: "planned", what: `/dev/mapper/${entry.name}` }, requires: [unit] };
}

function checkKeyFile(origin: Origin, path: string | undefined, problems: Problems): void {
  const stats = path === undefined ? undefined : statPath(path);
  if (path !== undefined && !stats) problems.warn(origin, `the key file ${path} is not there`);
  if (stats?.isFile() && stats.mode & 0o004) problems.warn(origin, `every user can read the key file ${path}`);
}
