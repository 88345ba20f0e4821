import { CRYPTTAB, parseCrypttab } from "../config/crypttab.ts";
import type { Item } from "../config/items.ts";
import { parseConfig, readConfigFiles } from "../config/stc-conf.ts";
import { type Origin, type Problem, Problems, readTextFile } from "../config/text-file.ts";
import { StcError } from "../error.ts";
import { planMount } from "../plan/mount.ts";
import type { MountRequest } from "../plan/request.ts";
import { statPath } from "../probe/files.ts";
import { parseTag } from "../probe/tag.ts";
import { requireProgram, systemdHelper } from "../run.ts";
import { isPlaced, readFstab } from "./fstab/table.ts";
import { verifyWithFindmnt, warnOfStaleUnits } from "./fstab/verify.ts";
import { look, type Session } from "./session.ts";

/** Files to check in place of the machine's own. If any is given, only those are checked. */
export interface ChosenFiles {
  readonly config?: string | undefined;
  readonly crypttab?: string | undefined;
  readonly fstab?: string | undefined;
}

export interface Verdict {
  readonly problems: readonly Problem[];
  readonly counts: { readonly items: number; readonly crypttab: number; readonly fstab: number };
}

/** Reads the three files as the other commands would, and plans every mount in them. */
export async function verify(session: Session, chosen: ChosenFiles): Promise<Verdict> {
  const problems = new Problems();
  const all = (chosen.config ?? chosen.crypttab ?? chosen.fstab) === undefined;
  const files = all || chosen.config ? readConfigFiles(chosen.config, session.report.warn) : [];
  const items = [...parseConfig(files, problems).byId.values()];
  const text = all || chosen.crypttab ? readTextFile(chosen.crypttab ?? CRYPTTAB) : "";
  if (text === undefined && !all) throw new StcError(`cannot read ${chosen.crypttab}: there is no such file`);
  const volumes = parseCrypttab(text ?? "", chosen.crypttab ?? CRYPTTAB, problems);
  const { table } = look(session);
  const fstab = all || chosen.fstab ? await readFstab(chosen.fstab, table, problems) : { text: "", entries: [] };
  const entries = fstab.entries.filter(isPlaced);
  for (const entry of entries) problems.check(entry, () => parseTag(entry.what));

  const broken = new Set(
    problems.all.filter(({ severity }) => severity === "error").map(({ file, line }) => `${file}:${line}`),
  );
  const places = new Map<string, Origin>();
  const mounts = [
    ...entries,
    ...items.flatMap((item) => (item.type === "Filesystem" ? { ...item, type: item.fsType } : [])),
  ];
  for (const mount of mounts.filter(({ file, line, what, where }) => what && where && !broken.has(`${file}:${line}`))) {
    const other = places.get(mount.where);
    if (other) problems.warn(mount, `${other.file}:${other.line} has the same mount point`);
    places.set(mount.where, mount);
    checkPlan(mount, problems);
  }
  await verifyWithFindmnt(fstab.text, fstab.entries, table, problems);
  warnOfStaleUnits(entries, table, problems);
  for (const volume of volumes) if (!volume.keyDevice) checkKeyFile(volume, volume.key, problems);
  for (const item of items) if (item.type === "Luks") checkKeyFile(item, item.keyFile, problems);
  for (const item of new Map(
    items
      .slice()
      .reverse()
      .map((item) => [item.type, item]),
  ).values())
    checkTool(item, problems);

  const sorted = problems.all
    .slice()
    .sort((one, other) => (one.file === other.file ? one.line - other.line : one.file < other.file ? -1 : 1));
  return { problems: sorted, counts: { items: items.length, crypttab: volumes.length, fstab: entries.length } };
}

function checkPlan(mount: Origin & MountRequest & { where: string }, problems: Problems): void {
  const { what, where, type } = mount;
  const plan = problems.check(mount, () =>
    planMount(mount, { scope: "system", kind: "other", what, type }, { where, generated: false }),
  );
  for (const warning of plan?.warnings ?? []) problems.warn(mount, warning);
}

function checkKeyFile(origin: Origin, path: string | undefined, problems: Problems): void {
  const stats = path === undefined ? undefined : statPath(path);
  if (path !== undefined && !stats) problems.warn(origin, `the key file ${path} is not there`);
  if (stats?.isFile() && stats.mode & 0o004) problems.warn(origin, `every user can read the key file ${path}`);
}

function checkTool(item: Item, problems: Problems): void {
  try {
    if (item.type === "Luks") systemdHelper("systemd-cryptsetup");
    else if (item.type !== "Filesystem") requireProgram(item.type === "Raid" ? "mdadm" : "lvm");
  } catch (error) {
    if (!(error instanceof StcError)) throw error;
    problems.warn(item, `${error.message}. ${error.remedy}`);
  }
}
