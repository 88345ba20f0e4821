import { StcError } from "../../base/error.ts";
import { formatSize } from "../../base/size.ts";
import { listFromProviders, listProviders } from "../../operations/mount/storage.ts";
import { call } from "../call.ts";
import { command } from "../command.ts";
import { type CommonSettings, SCOPE_FLAGS, TABLE_FLAGS } from "../common-flags.ts";
import { oneOf } from "../flags.ts";
import type { Column } from "../output/table.ts";
import { printJson, printTable } from "../print.ts";

type Row = Readonly<Record<string, unknown>>;

export const storage = command<CommonSettings>({
  usage: "[providers | volumes [GLOB] | templates [GLOB]]",
  summary: "List storage providers, and their volumes and templates",
  words: [0, 2],
  flags: [...TABLE_FLAGS, ...SCOPE_FLAGS],
  run: async (settings, [word = "volumes", glob], terminal) => {
    const print = async (rows: readonly Row[], keys: readonly string[]): Promise<void> => {
      if (!printJson(() => rows, settings, terminal)) await printTable(rows, keys.map(column), settings, terminal);
    };
    const verb = oneOf(word, ["volumes", "templates", "providers"]);
    if (verb === "providers") {
      if (glob !== undefined) throw new StcError("invalid-argument", "providers takes no pattern");
      return print(await call(settings, terminal, listProviders), ["provider", "listening"]).then(() => true);
    }
    const { rows, answered } = await call(
      settings,
      terminal,
      listFromProviders,
      verb === "volumes" ? "ListVolumes" : "ListTemplates",
      glob,
    );
    if (!answered) throw new StcError("unresponsive", "no provider answered");
    const shown = rows.map(({ provider, name, type, readOnly, sizeBytes, usedBytes }) =>
      verb === "volumes"
        ? { provider, name, type, ro: readOnly ?? false, size: sizeBytes, used: usedBytes }
        : { provider, name, type },
    );
    await print(shown, ["provider", "name", "type", ...(verb === "volumes" ? ["ro", "size", "used"] : [])]);
    return true;
  },
});

/** A provider is another program, so a value may be of any type. */
function column(key: string): Column<Row> {
  const cell = ({ [key]: value }: Row): string | undefined => {
    if (typeof value === "boolean") return value ? "yes" : "no";
    return typeof value === "number" ? formatSize(value) : typeof value === "string" ? value : undefined;
  };
  return { title: key.toUpperCase(), cell, ...(/^(size|used)$/.test(key) && { align: "right" }) };
}
