import { StcError } from "../../base/error.ts";
import { requireProgram, systemdHelper } from "../../base/run.ts";
import { CRYPTTAB } from "../../formats/crypttab.ts";
import { parseConfig, readConfigFiles } from "../../formats/stc-conf.ts";
import { type Origin, type Problem, Problems, readTextFile } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Layer } from "../../layers/layer.ts";
import { LAYER_TABLES, LAYERS } from "../../layers/list.ts";
import { planMount } from "../../mounts/plan/plan.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { credentialsFlaw } from "../../probe/credentials.ts";
import { attempt } from "../../probe/files.ts";
import { parseTag } from "../../probe/tag.ts";
import { lastValue } from "../../systemd/unit/mount-options.ts";
import { isMountable, readFstab } from "../fstab/table.ts";
import { verifyWithFindmnt, warnOfStaleUnits } from "../fstab/verify.ts";
import { ITEM_TYPES } from "../items/load.ts";
import { verifyMedia } from "../media/configuration.ts";
import { verifyBoot } from "./boot.ts";
import { verifyUnitFile } from "./unit-files.ts";

/** Files to check in place of the machine's own. If any is given, only those are checked. */
export interface ChosenFiles {
  readonly config?: string | undefined;
  readonly crypttab?: string | undefined;
  readonly fstab?: string | undefined;
  /** .mount and .automount files. */
  readonly units?: readonly string[] | undefined;
}

export interface VerifyResult {
  readonly problems: readonly Problem[];
  readonly counts: { readonly items: number; readonly crypttab: number; readonly fstab: number };
}

/** Reads the three files as the other commands would, and plans every mount in them. */
export async function verify(context: Context, chosen: ChosenFiles): Promise<VerifyResult> {
  const problems = new Problems();
  const all = (chosen.config ?? chosen.crypttab ?? chosen.fstab ?? chosen.units?.[0]) === undefined;
  const files = all || chosen.config ? readConfigFiles(chosen.config, context.report.warn) : [];
  const items = [...parseConfig(files, ITEM_TYPES, problems).byId.values()];
  await verifyMedia(context, files, problems);
  const tables = all || chosen.crypttab ? LAYER_TABLES : [];
  const volumes = tables.reduce((sum, one) => sum + one.verify(chosen.crypttab, problems), 0);
  const { table } = readMounts(context);
  const fstab = all || chosen.fstab ? await readFstab(chosen.fstab, table, problems) : { text: "", entries: [] };
  const entries = fstab.entries.filter(isMountable);
  for (const entry of entries) problems.check(entry, () => parseTag(entry.what));

  const broken = new Set(
    problems.all.filter(({ severity }) => severity === "error").map(({ file, line }) => `${file}:${line}`),
  );
  const mountPoints = new Map<string, Origin>();
  const mounts = [...entries, ...items.flatMap((item) => (item.layer ? [] : { ...item, type: item.fsType }))];
  for (const mount of mounts.filter(({ file, line, what, where }) => what && where && !broken.has(`${file}:${line}`))) {
    const other = mountPoints.get(mount.where);
    if (other) problems.warn(mount, `${other.file}:${other.line} has the same mount point`);
    mountPoints.set(mount.where, mount);
    checkPlan(mount, problems);
    const credentials = lastValue(mount.options, "credentials", "cred");
    const flaw = credentials && table.isSafeToStat(credentials) && credentialsFlaw(credentials);
    if (flaw) problems.warn(mount, flaw);
  }
  await verifyWithFindmnt(fstab.text, fstab.entries, table, problems);
  warnOfStaleUnits(entries, table, problems);
  if (entries.length > 0 && context.host.scope === "system") {
    const crypttab = attempt(() => readTextFile(chosen.crypttab ?? CRYPTTAB)) ?? "";
    await verifyBoot(
      context,
      { fstab: fstab.text, crypttab },
      entries.filter(({ file, line }) => !broken.has(`${file}:${line}`)),
      problems,
    );
  }
  for (const item of items) item.layer?.verify?.(item, problems);
  for (const { item: type, programs } of LAYERS) {
    const first = items.find((item) => item.type === type?.section);
    if (first) checkPrograms(first, programs, problems);
  }

  for (const file of chosen.units ?? []) await verifyUnitFile(context, file, problems);
  const sorted = problems.all
    .slice()
    .sort((one, other) => (one.file === other.file ? one.line - other.line : one.file < other.file ? -1 : 1));
  return { problems: sorted, counts: { items: items.length, crypttab: volumes, fstab: entries.length } };
}

function checkPlan(mount: Origin & MountRequest & { where: string }, problems: Problems): void {
  const { what, where, type } = mount;
  const plan = problems.check(mount, () =>
    planMount(mount, { scope: "system", kind: "other", what, type }, { where, generated: false }),
  );
  for (const warning of plan?.warnings ?? []) problems.warn(mount, warning);
}

function checkPrograms(origin: Origin, programs: Layer["programs"], problems: Problems): void {
  try {
    for (const name of Object.keys(programs))
      (name.startsWith("systemd-") ? systemdHelper : requireProgram)(name, programs);
  } catch (error) {
    if (!(error instanceof StcError)) throw error;
    problems.warn(origin, `${error.message}. ${error.remedy}`);
  }
}
