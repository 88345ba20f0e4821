import { parseCrypttab } from "../../src/formats/crypttab.ts";
import { parseFstab } from "../../src/formats/fstab.ts";
import { parseConfig } from "../../src/formats/stc-conf.ts";
import { Problems, problemText } from "../../src/formats/text-file.ts";
import { ITEM_TYPES } from "../../src/operations/items/load.ts";

const reader = (parse) => (text) => {
  const problems = new Problems();
  // A layer's item holds functions, which would never compare equal.
  const entries = parse(text, "f", problems).map((entry) =>
    entry.layer ? { ...entry, layer: entry.layer.source } : entry,
  );
  return { entries, problems: problems.all.map((problem) => `${problem.severity} ${problemText(problem)}`) };
};

export const fstab = reader(parseFstab);
export const crypttab = reader(parseCrypttab);
export const stcConf = reader(
  (text, path, problems) => parseConfig([{ path, text, worldReadable: false }], ITEM_TYPES, problems).ordered,
);
