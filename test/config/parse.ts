import { parseCrypttab } from "../../src/config/crypttab.ts";
import { parseFstab } from "../../src/config/fstab.ts";
import { parseConfig } from "../../src/config/stc-conf.ts";
import { Problems, problemText } from "../../src/config/text-file.ts";

const reader = (parse) => (text) => {
  const problems = new Problems();
  const entries = parse(text, "f", problems);
  return { entries, problems: problems.all.map((problem) => `${problem.severity} ${problemText(problem)}`) };
};

export const fstab = reader(parseFstab);
export const crypttab = reader(parseCrypttab);
export const stcConf = reader(
  (text, path, problems) => parseConfig([{ path, text, worldReadable: false }], problems).ordered,
);
