import { opensReadOnly } from "../../mounts/plan/protection.ts";
import { removeMappingCommand } from "../../probe/mapping.ts";
import { hasGeneratedUnit } from "../../probe/unit-files.ts";
import { isUnitName } from "../../systemd/unit/name.ts";
import type { Layer } from "../layer.ts";
import { crypttabEntryFor, formats } from "./crypttab.ts";
import { CRYPTTAB_ITEMS, LUKS_ITEM } from "./items.ts";
import { cryptMappingName, isLuks, LUKS_PROGRAMS, type LuksSpec, openLuks } from "./open.ts";
import { cryptsetupUnitName } from "./units.ts";

/** dm-crypt, through systemd-cryptsetup: LUKS, and the plain, TrueCrypt and BitLocker volumes that crypttab describes. */
export const luks: Layer<LuksSpec> = {
  kind: "luks",
  programs: LUKS_PROGRAMS,
  actions: ["unlocking", "locking"],
  stage: ["unlock", "#dcc9f0"],
  otherUnits: ["systemd-cryptsetup@"],
  signatures: {
    crypto_LUKS: { content: "a LUKS volume", states: ["locked", "unlocked"], encrypted: true },
    BitLocker: {
      content: "an encrypted BitLocker volume",
      remedy: "Give it a line with the option bitlk in /etc/crypttab.",
    },
  },
  // systemd-cryptsetup exits with 1 whatever went wrong, so only its words tell.
  failureCode: (log) => (/incorrect|not correct/i.test(log) ? "wrong-key" : undefined),

  detect(source, request, context) {
    const { keyFile, discard, what } = request;
    const { type, partitionTable } = source.signature ?? {};
    // Plain and TrueCrypt volumes have no signature: only crypttab knows them.
    const mayBeListed = source.signature && (type === "BitLocker" || (type ?? partitionTable) === undefined);
    const entry = mayBeListed ? crypttabEntryFor(context, source) : undefined;
    if (!isLuks(source) && (!entry || formats(entry))) return undefined;
    const readOnly = opensReadOnly(request, source);
    return { keyFile, discard, readOnly, isDetected: true, title: source.signature?.label ?? what };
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

  item: LUKS_ITEM,
  table: CRYPTTAB_ITEMS,
};
