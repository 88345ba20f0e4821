import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { rereadMounts } from "../../jobs/read-mounts.ts";
import { isSameFile } from "../../probe/identity.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { kernelHas } from "../../systemd/unit/kernel-options.ts";
import { hasOption, isUserspaceOption } from "../../systemd/unit/mount-options.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { compareMount } from "./compare.ts";
import { missingOptions } from "./option-changes.ts";
import type { WantedMount } from "./wanted.ts";

/**
 * Checks with the kernel that a job which systemd calls done has had its effect, and throws if it has not. `unit` is
 * the mount unit that was started or armed, and `since` the time of that.
 */
export async function confirmMount(
  context: Context,
  wanted: WantedMount,
  unit: ConfiguredMount,
  since: number,
): Promise<void> {
  if (!context.local) return;
  const { where, options, source } = wanted;
  const systemMounts = await rereadMounts(context);
  const difference = await compareMount(context, { ...wanted, anyOptions: true, isNew: true }, systemMounts, unit);
  if (difference?.kind === "absent" && !sharesMountsWithManager(context)) {
    return context.report.warn(`${where} is mounted for systemd, but this mount namespace does not show it`);
  }
  if (difference) {
    const finding = /^(source|type|options)$/.test(difference.kind)
      ? `shows a mount ${difference.reason}`
      : difference.reason;
    throw new StcError("failed", `systemd reported success, but ${where} ${finding}`);
  }
  const entry = systemMounts.table.mountedAt(where).at(-1);
  if (!entry) return warnOfSharing(context, wanted, mountOfSource(wanted, systemMounts));

  const [sharer] = source?.kind === "bind" ? [] : systemMounts.table.sharingSuperblock(entry);
  const missing = missingOptions(options, entry);
  if (missing.length > 0) {
    const text = `the kernel did not apply ${missing.join()}${sharer ? `: ${sharing(sharer)}` : ""}`;
    if (!wanted.anyOptions)
      throw new StcError("failed", text, { details: [`options: ${[...new Set(entry.options)].join()}`] });
    context.report.warn(`${where}: ${text}`);
  }
  warnOfSharing(context, wanted, sharer);
  if (source?.signature && entry.options.includes("ro") && !hasOption(options, "ro", "rw"))
    await warnOfReadOnly(context, wanted, entry, since);
}

/** `sharer` is another mount of the same file system, which decides the options that belong to the file system. */
function warnOfSharing({ report }: Context, { where, options }: WantedMount, sharer: MountEntry | undefined): void {
  // A network client makes a superblock for each set of options.
  if (!sharer || fileSystem(sharer.type)?.backing === "network") return;
  const doubtful = unconfirmedOptions(options, sharer);
  if (doubtful.length > 0) report.warn(`${doubtful.join()} may have no effect at ${where}: ${sharing(sharer)}`);
}

function sharing({ where }: MountEntry): string {
  return `its file system is also mounted at ${where}, and keeps the options of its first mount`;
}

/** A mount whose file system an idle automount will share on access. */
function mountOfSource({ source, options }: WantedMount, systemMounts: SystemMounts): MountEntry | undefined {
  if (options.length === 0 || (!source?.device && source?.kind !== "image")) return undefined;
  return systemMounts.ofSource(source).find(({ entry }) => entry)?.entry;
}

function unconfirmedOptions(options: readonly string[], entry: MountEntry): string[] {
  const checkedElsewhere = /^(subvol(id)?=|\w*atime$|r?(private|slave|shared|unbindable)$)/;
  return options.filter(
    (option) =>
      !isUserspaceOption(option) && !checkedElsewhere.test(option) && kernelHas(option, options, entry) === undefined,
  );
}

/** mount(8) and ntfs-3g fall back to read-only, and call that success. */
async function warnOfReadOnly(context: Context, wanted: WantedMount, entry: MountEntry, since: number): Promise<void> {
  if (fileSystem(entry.type)?.readOnly) return;
  const job = { id: 0, unit: pathUnitName(wanted.where, "mount"), result: "done" };
  const { explainJob } = await import("../../jobs/explain.ts");
  const { details, remedy } = await explainJob(context, job, since, [], {
    what: wanted.source?.what,
    type: wanted.type,
  });
  context.report.warn(`${wanted.where} was mounted read-only`, [...details, ...(remedy ? [remedy] : [])]);
}

/** Where that cannot be told, as without root, the answer is no. A chroot has the namespace, but not the paths. */
function sharesMountsWithManager({ host }: Context): boolean {
  const isSame = (link: string): boolean => isSameFile(`/proc/1/${link}`, `/proc/self/${link}`);
  return host.scope === "system" && isSame("ns/mnt") && isSame("root");
}
