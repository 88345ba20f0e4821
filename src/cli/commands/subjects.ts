import { inContext } from "../../error.ts";
import { findSubject } from "../../operations/inspect/subject.ts";
import type { Session } from "../../operations/session.ts";
import { SCOPE_FLAGS, TABLE_FLAGS } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
import { CONFIG_FLAG, type ItemSettings } from "./items.ts";

export const TARGET_FLAGS: readonly Flag<ItemSettings>[] = [CONFIG_FLAG, ...TABLE_FLAGS, ...SCOPE_FLAGS];

export const TARGET_HELP = "A TARGET is a mount point, a device, a tag, an image file, an item or a unit.";

/** The units that the targets stand for. */
export async function unitsOf(session: Session, names: readonly string[], { config }: ItemSettings): Promise<string[]> {
  const subjects = names.map((name) =>
    findSubject(session, name, config).catch((error: unknown) => {
      throw inContext(`cannot find ${name}`, error);
    }),
  );
  return (await Promise.all(subjects)).flatMap(({ units }) => units);
}
