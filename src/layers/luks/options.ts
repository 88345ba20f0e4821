import { type CrypttabEntry, sectorCount } from "../../formats/crypttab.ts";
import type { Source } from "../../probe/source.ts";
import { optionName } from "../../systemd/unit/mount-options.ts";
import { formats } from "./crypttab.ts";
import { modeOf } from "./formats.ts";
import type { Key } from "./keys.ts";

/** These are for the boot, or for the prompt that we do ourselves. */
const NOT_FOR_THE_UNIT =
  /^(x-.*|_netdev|auto|noauto|nofail|fail|swap|tmp|tries|verify|headless|timeout|keyfile-timeout)$/;

/** The options that systemd-cryptsetup gets with one key. */
export function volumeOptions(
  { readOnly, signature }: Source,
  entry: CrypttabEntry | undefined,
  key: Key,
  spec: VolumeChoices,
): string[] {
  const own = modeOf({ signature });
  const listed = (entry?.options ?? []).filter((option) => {
    const name = optionName(option);
    if (NOT_FOR_THE_UNIT.test(name) || sectorCount(option) || (name.startsWith("keyfile-") && !key.listed))
      return false;
    if (key.path !== undefined && /^(tpm2|fido2|pkcs11)-/.test(name) && !key.listed) return false;
    return !(own && /^(luks$|plain|bitlk|tcrypt)/.test(name) && name !== own);
  });
  // Without a mode, systemd-cryptsetup would open whatever is no longer LUKS as plain.
  const mode = own ? [own] : formats(spec.entry) ? ["plain"] : [];
  return [
    ...new Set([
      ...listed,
      ...mode,
      ...(spec.discard ? ["discard"] : []),
      ...(readOnly || spec.readOnly ? ["read-only"] : []),
    ]),
  ];
}

interface VolumeChoices {
  readonly entry?: CrypttabEntry | undefined;
  readonly discard?: boolean | undefined;
  readonly readOnly?: boolean | undefined;
}
