import { opensReadOnly } from "../../mounts/plan/protection.ts";
import { hexDigits, removeMappingCommand } from "../../probe/mapping.ts";
import { hasGeneratedUnit } from "../../probe/unit-files.ts";
import { isUnitName } from "../../systemd/unit/name.ts";
import type { Layer } from "../layer.ts";
import { crypttabEntryFor, formats } from "./crypttab.ts";
import { modeOf } from "./formats.ts";
import { CRYPTTAB_ITEMS, LUKS_ITEM } from "./items.ts";
import { cryptMappingName, LUKS_PROGRAMS, type LuksSpec, openLuks } from "./open.ts";
import { cryptsetupUnitName } from "./units.ts";

const STATES = ["locked", "unlocked"] as const;

/** dm-crypt: LUKS, BitLocker, FileVault 2, and the plain and TrueCrypt volumes of crypttab. */
export const luks: Layer<LuksSpec> = {
  kind: "luks",
  programs: LUKS_PROGRAMS,
  actions: ["unlocking", "locking"],
  stage: ["unlock", "#dcc9f0"],
  otherUnits: ["systemd-cryptsetup@"],
  signatures: {
    crypto_LUKS: { content: "a LUKS volume", states: STATES, encrypted: true },
    BitLocker: { content: "an encrypted BitLocker volume", states: STATES, encrypted: true, isOptional: true },
    cs_fvault2: { content: "an encrypted FileVault 2 volume", states: STATES, encrypted: true, isOptional: true },
  },
  // systemd-cryptsetup exits with 1 whatever went wrong, so only its words tell.
  failureCode: (log) => (/incorrect|not correct|No key available/i.test(log) ? "wrong-key" : undefined),

  detect(source, request, context) {
    const { keyFile, key, neverAsks, discard, what } = request;
    const { type, partitionTable } = source.signature ?? {};
    // Plain and TrueCrypt volumes have no signature: only crypttab knows them.
    const mayBeListed = source.signature && (type ?? partitionTable) === undefined;
    const entry = mayBeListed ? crypttabEntryFor(context, source) : undefined;
    if (!modeOf(source) && (!entry || formats(entry))) return undefined;
    const readOnly = opensReadOnly(request, source);
    return { keyFile, key, neverAsks, discard, readOnly, isDetected: true, title: source.signature?.label ?? what };
  },
  open: (spec, below, builder) => openLuks(builder, below, spec),

  identify: cryptMappingName,
  describe(device, name) {
    const otherUnit = [cryptsetupUnitName(name)].find(isUnitName);
    const lock =
      otherUnit && hasGeneratedUnit(otherUnit) ? `systemctl stop '${otherUnit}'` : `cryptsetup close '${name}'`;
    return { kind: "luks", otherUnit, reminder: [`the encrypted volume ${device.path}`, `To lock it, run: ${lock}`] };
  },
  closeCommand: (_device, name) => removeMappingCommand(name),

  mayBeBuiltOn: (device, { usage, uuid }) =>
    usage === "crypto" && uuid !== undefined && (device.attribute("dm/uuid") ?? "").includes(hexDigits(uuid)),

  item: LUKS_ITEM,
  table: CRYPTTAB_ITEMS,
};
