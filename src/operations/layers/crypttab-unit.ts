import type { CrypttabEntry } from "../../config/crypttab.ts";
import { StcError } from "../../error.ts";
import { cryptsetupUnitName } from "../../plan/luks.ts";
import { hasGeneratedUnit } from "../../probe/unit-files.ts";
import type { Session } from "../session.ts";
import { startExisting } from "../start-existing.ts";
import { formats } from "./crypttab.ts";
import type { Footing } from "./footing.ts";

/**
 * Opens a line that stc can make no unit from, through the unit that systemd has made of it. That unit formats swap and
 * tmp volumes without looking at what the device holds, so such a line stays refused.
 */
export async function startCrypttabUnit(session: Session, entry: CrypttabEntry): Promise<Footing> {
  const unit = cryptsetupUnitName(entry.name);
  if (formats(entry) || session.host.scope !== "system" || !hasGeneratedUnit(unit))
    throw new StcError(`${entry.file}:${entry.line}: ${entry.error}`);
  const [state] = session.dryRun ? [] : await session.manager.listUnitsByNames([unit]);
  if (state) await startExisting(session, state);
  return { source: { kind: "planned", what: `/dev/mapper/${entry.name}` }, requires: [unit] };
}
