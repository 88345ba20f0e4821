import type { Context } from "../../jobs/context.ts";
import { parseBoolean } from "../../systemd/unit/boolean.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { INFINITY } from "../../systemd/unit/time-span.ts";
import type { BusProperty, Setting } from "../../systemd/unit/unit.ts";
import type { ExplicitSettings } from "./wanted.ts";

/** The first of the settings that the user has spelled out, and that the loaded units of a place do not have. */
export async function missingExplicit(
  context: Context,
  where: string,
  { mount, automount }: ExplicitSettings,
  isArmed: boolean,
): Promise<Setting | undefined> {
  const [mountName, automountName] = unitsAt(where);
  return (
    (await missingSetting(context, mountName, mount)) ??
    missingSetting(context, automountName, isArmed ? automount : [])
  );
}

/** Only plain values can be read back as they were sent. */
async function missingSetting(
  context: Context,
  unit: string,
  settings: readonly Setting[],
): Promise<Setting | undefined> {
  // A list adds to the earlier ones of its name, and any other value replaces them.
  const isInForce = (setting: Setting): boolean =>
    setting.properties[0]?.signature === "as" || settings.findLast(({ name }) => name === setting.name) === setting;
  for (const wanted of settings.filter(isInForce)) {
    for (const property of wanted.properties.filter(({ signature }) => /^([sbtui]|as)$/.test(signature))) {
      const stored = await context.manager
        .property<unknown>(unit, wanted.section, property.name)
        .catch(() => undefined);
      if (stored !== undefined && !(await isStoredAs(context, property, stored))) return wanted;
    }
  }
  return undefined;
}

/** The manager puts a value in its own form before it stores it. */
async function isStoredAs(context: Context, { name, value }: BusProperty, stored: unknown): Promise<boolean> {
  if (Array.isArray(value) && Array.isArray(stored)) {
    const items = new Set(stored.map(normalText));
    const missing = value.map(normalText).filter((item) => !items.has(item));
    if (name === "Environment" || name.endsWith("MountsFor")) return missing.length === 0;
    // A unit that was named by an alias is stored under its real name.
    const units = await context.manager.listUnitsByNames(missing);
    return units.length === missing.length && units.every((unit) => items.has(unit.name));
  }
  if (typeof value === "string") return value === "" || normalText(value) === normalText(stored);
  if (/^Timeout.*USec$|^Job.*USec$/.test(name) && value === 0n) return stored === 0n || stored === INFINITY;
  return value === stored;
}

/** One spelling for each boolean and each path. The manager shows the "-" before an optional directory as "!". */
function normalText(value: unknown): string {
  const text = String(value);
  if (/^[-+!]*\//.test(text))
    return text
      .replace(/^!/, "-")
      .replace(/\/(\.?\/)+/g, "/")
      .replace(/(?<=.)\/\.?$/, "");
  try {
    return parseBoolean(text) ? "yes" : "no";
  } catch {
    return text;
  }
}
