import { toStcError } from "../../base/error.ts";
import { CRYPTTAB, parseCrypttab } from "../../formats/crypttab.ts";
import { FSTAB, parseFstab } from "../../formats/fstab.ts";
import type { MediaSection } from "../../formats/media-policy.ts";
import { type ConfigFile, parseConfig, parseMediaConfig, readConfigFiles } from "../../formats/stc-conf.ts";
import { type Origin, Problems, readTextFile } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { translateFstabOptions } from "../../mounts/plan/fstab-options.ts";
import { statPath } from "../../probe/files.ts";
import { writtenMounts } from "../../probe/unit-files.ts";
import { lookUpOwner } from "../../probe/users.ts";

/** A source that the administrator has made an arrangement for, and where that is written. */
export interface NamedSource {
  readonly source: string;
  readonly place: string;
}

export interface MediaConfiguration {
  readonly sections: readonly MediaSection[];
  readonly named: readonly NamedSource[];
}

/** Throws if a file cannot be read or an item is broken, since then nobody can tell which disks they are meant to name. */
export async function readMediaConfiguration({ report }: Context): Promise<MediaConfiguration> {
  const files = readConfigFiles(undefined, report.warn);
  const layers = files.length > 0 ? (await import("../on-demand.ts")).LAYERS : [];
  const problems = new Problems();
  const items = [
    ...parseConfig(
      files,
      layers.flatMap(({ item }) => item ?? []),
      problems,
    ).byId.values(),
  ];
  problems.settle(() => {});

  const at = ({ file, line }: Origin, ...sources: (string | undefined)[]): NamedSource[] =>
    sources.flatMap((source) => (source ? { source, place: `${file}:${line}` } : []));
  // A broken line still says which disk it is about.
  const fstab = parseFstab(readTextFile(FSTAB) ?? "", FSTAB, new Problems());
  const crypttab = parseCrypttab(readTextFile(CRYPTTAB) ?? "", CRYPTTAB, new Problems());
  return {
    sections: parseMediaConfig(files, new Problems()),
    named: [
      ...fstab.flatMap((entry) => at(entry, entry.what)),
      ...crypttab.flatMap((entry) => at(entry, entry.device, entry.keyDevice, entry.headerDevice)),
      ...items.flatMap((item) => at(item, item.layer ? item.layer.source : item.what)),
      ...writtenMounts().map(({ what, file }) => ({ source: what, place: file })),
    ],
  };
}

/** Notes the mistakes of the [Media] sections, also those that only this machine can tell. */
export async function verifyMedia(context: Context, files: readonly ConfigFile[], problems: Problems): Promise<void> {
  for (const { file, line, name, policy, users, mistake } of parseMediaConfig(files, problems)) {
    if (mistake?.severity === "warning") problems.error(mistake, `so the media of [${name}] are left alone`);
    if (policy.keyFile !== undefined && !statPath(policy.keyFile))
      problems.warn({ file, line }, `the key file ${policy.keyFile} is not there`);
    for (const option of policy.options?.filter((one) => one === "suid" || one === "dev") ?? [])
      problems.warn({ file, line }, `${option} is passed over: a medium is always mounted with no${option}`);
    problems.check({ file, line }, () => translateFstabOptions(policy.options ?? [], []));
    for (const { user, key, line: own } of users)
      await lookUpOwner(user, context.host).catch((error: unknown) =>
        problems.error({ file, line: own }, `bad ${key}=: ${toStcError(error).message}`),
      );
  }
}
