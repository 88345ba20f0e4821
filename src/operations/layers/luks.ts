import { basename } from "node:path";
import type { CrypttabEntry } from "../../config/crypttab.ts";
import { StcError } from "../../error.ts";
import { Interrupted } from "../../manager/jobs.ts";
import { deviceLayerName } from "../../plan/device-layer.ts";
import { luksLayer } from "../../plan/luks.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { realPath } from "../../probe/files.ts";
import { mappingNamed, mappingOf } from "../../probe/mapping.ts";
import type { Source } from "../../probe/source.ts";
import { loopsOfImage } from "../../probe/stack.ts";
import { hasTransientUnit, pathsOfLayer } from "../../probe/unit-files.ts";
import { systemdHelper } from "../../run.ts";
import { findOption, hasOption, optionName, optionValue } from "../../unit/mount-options.ts";
import { look, type Session } from "../session.ts";
import { crypttabEntryFor, formats, readCrypttab } from "./crypttab.ts";
import { baseOf, type Footing } from "./footing.ts";
import { type Key, type KeyWish, keysFor } from "./keys.ts";
import type { Scaffold } from "./scaffold.ts";

export interface LuksWish extends KeyWish {
  readonly mappingName?: string | undefined;
  /** The line of crypttab that the user named. Only then may it format the volume. */
  readonly entry?: CrypttabEntry | undefined;
  readonly discard?: boolean | undefined;
  readonly readOnly?: boolean | undefined;
}

/** These are for the boot, or for the prompt that we do ourselves. */
const NOT_FOR_THE_UNIT =
  /^(x-.*|_netdev|auto|noauto|nofail|fail|swap|tmp|tries|verify|headless|timeout|keyfile-timeout)$/;

/** Unlocks a volume, or finds it open. */
export async function openLuks(scaffold: Scaffold, footing: Footing, wish: LuksWish): Promise<Footing> {
  const { session } = scaffold;
  const { source } = footing;
  const find = (): Promise<BlockDevice | undefined> => openMapping(session, source);
  const open = await find();
  if (open) return scaffold.standOn(open, footing.requires);

  const entry = wish.entry ?? probedEntry(session, source);
  const name = chooseName(session, source, wish, entry);
  if (!session.dryRun) scaffold.requireRoot();
  // An idle automount has the layer already, and knows its key.
  const revived = (await scaffold.join(deviceLayerName("luks", name))) ? await find() : undefined;
  if (revived) return scaffold.standOn(revived, footing.requires);

  const program = systemdHelper("systemd-cryptsetup");
  const format = formatCommand(wish.entry, source);
  let wrong: Key | undefined;
  for await (const key of keysFor(scaffold, name, wish, entry)) {
    const options = optionsFor(source, entry, key, wish);
    const isPlain =
      hasOption(options, "plain") ||
      (!isLuks(source) && !options.some((one) => /^(luks|tcrypt|bitlk|header)/.test(one)));
    const volume = { name, program, keyFile: key.path, typed: isPlain && key.typed === true, options, format };
    try {
      return await scaffold.raiseDevice(luksLayer(baseOf(footing), volume), `/dev/mapper/${name}`, find);
    } catch (error) {
      if (!(error instanceof StcError) || error instanceof Interrupted) throw error;
      if (key.path === undefined) session.report.warn(`the token did not unlock ${name}`, error.details);
      else if (!/incorrect|not correct/i.test(error.details.join())) throw error;
      wrong = key;
    }
  }
  throw new StcError(`the key ${wrong?.origin} is wrong for ${source.what}`, {
    remedy: wrong?.typed ? undefined : "Every byte of a key file counts, a newline at its end too.",
  });
}

export function isLuks({ signature }: Source): boolean {
  return signature?.type === "crypto_LUKS";
}

async function openMapping(session: Session, { device, kind, what }: Source): Promise<BlockDevice | undefined> {
  const lower = device ? [device] : kind === "image" ? await loopsOfImage(what, look(session)) : [];
  const holders = lower.flatMap(({ holders }) => holders).filter((holder) => mappingOf(holder)?.kind === "luks");
  // With integrity protection, a helper mapping lies between.
  return holders.flatMap((one) => (one.attribute("dm/uuid")?.startsWith("CRYPT-SUBDEV") ? one.holders : one))[0];
}

/**
 * A line with swap or tmp lends a probed volume neither its random key nor its name: systemd would start its own unit
 * for that name, and format the volume.
 */
function probedEntry(session: Session, source: Source): CrypttabEntry | undefined {
  const entry = crypttabEntryFor(session, source);
  if (!entry || !formats(entry)) return entry;
  session.report.warn(
    `${entry.file}:${entry.line} would format ${source.what}; it is opened without that, and under another name`,
  );
  return { ...entry, name: "", key: /^\/dev\/u?random$/.test(entry.key ?? "") ? undefined : entry.key };
}

function chooseName(session: Session, source: Source, wish: LuksWish, entry: CrypttabEntry | undefined): string {
  const isOurs = (path: string): boolean => path === source.what || realPath(path) === realPath(source.what);
  const isFree = (name: string): boolean => {
    const unit = deviceLayerName("luks", name);
    const { scope } = session.host;
    return !mappingNamed(name) && (!hasTransientUnit(unit, scope) || pathsOfLayer(unit, scope).some(isOurs));
  };
  const given = wish.mappingName ?? entry?.name;
  // A clone has the UUID of its original.
  const stem = `luks-${source.signature?.uuid ?? "volume"}`;
  const name = (given ? [given] : [stem, `${stem}-${basename(source.what).replace(/\W/g, "_").slice(0, 60)}`]).find(
    isFree,
  );
  if (name === undefined) throw new StcError(`the mapping ${given || stem} belongs to another device`);
  const other = readCrypttab(session).find((line) => line.name === name && line !== wish.entry);
  if (other && formats(other)) throw new StcError(`${other.file}:${other.line} would format a mapping named ${name}`);
  return name;
}

function optionsFor(source: Source, entry: CrypttabEntry | undefined, key: Key, wish: LuksWish): string[] {
  const listed = (entry?.options ?? []).filter((option) => {
    const name = optionName(option);
    if (NOT_FOR_THE_UNIT.test(name) || (name.startsWith("keyfile-") && !key.listed)) return false;
    if (key.path !== undefined && /^(tpm2|fido2|pkcs11)-/.test(name) && !key.listed) return false;
    return !(isLuks(source) && /^(plain|bitlk|tcrypt)/.test(name));
  });
  // Without a mode, systemd-cryptsetup would open whatever is no longer LUKS as plain.
  const mode = isLuks(source) ? ["luks"] : formats(wish.entry) ? ["plain"] : [];
  return [
    ...new Set([
      ...listed,
      ...mode,
      ...(wish.discard ? ["discard"] : []),
      ...(source.readOnly || wish.readOnly ? ["read-only"] : []),
    ]),
  ];
}

function formatCommand(entry: CrypttabEntry | undefined, source: Source): string[] | undefined {
  const option = findOption(entry?.options ?? [], "swap", "tmp");
  if (!entry || option === undefined) return undefined;
  const found = source.signature?.type ?? source.signature?.partitionTable ?? source.signature?.ambivalent?.join(", ");
  // /dev/sda7 may be another disk than when the line was written.
  if (found !== undefined && found !== "swap" && !isLuks(source) && !hasOption(entry.options, "offset")) {
    throw new StcError(`${entry.file}:${entry.line} would format ${source.what}, which holds ${found}`, {
      remedy: "If that is meant, remove the signature with wipefs first.",
    });
  }
  return [systemdHelper("systemd-makefs"), option === "swap" ? "swap" : (optionValue(option) ?? "ext4")];
}
