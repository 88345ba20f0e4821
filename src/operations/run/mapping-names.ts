import { isAtOrBelow } from "../../base/paths.ts";
import { CRYPTTAB, parseCrypttab } from "../../formats/crypttab.ts";
import { Problems, readTextFile } from "../../formats/text-file.ts";
import type { Context, Inverse } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { undoAll } from "../../jobs/undo.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { attempt, statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import { mappingName, mappingNamed } from "../../probe/mapping.ts";
import { withDevicesBelow } from "../../probe/related-devices.ts";
import { signatureOfDevice } from "../../probe/signature.ts";
import { isTemporary } from "../../probe/snapshots.ts";
import { matchesTag, parseTag, tagOfLink } from "../../probe/tag.ts";

// Debian's update-initramfs looks up the name of the root's mapping in crypttab. Under any other name it builds an
// initramfs that cannot unlock the root. That crypttab can be read only once the volume is open, under another name.

/** Mounts a system with `mount`, and once more if its encrypted volumes have not got the names of its own crypttab. */
export async function mountWithOwnNames(
  context: Context,
  root: string,
  mount: (context: Context) => Promise<Outcome>,
): Promise<Outcome> {
  const first: Inverse[] = [];
  const outcome = await mount({ ...context, undo: first });
  const misnamed = await misnamedVolumes(context, root);
  const free = misnamed.filter(({ name }) => !mappingNamed(name));
  if (outcome.changed && free.length > 0) {
    await undoAll(context, first);
    const again = await mount({ ...context, mappingNames: new Map(free.map(({ uuid, name }) => [uuid, name])) });
    warnOfNames(context, await misnamedVolumes(context, root));
    return again;
  }
  context.undo.push(...first);
  warnOfNames(context, misnamed);
  return outcome;
}

interface Misnamed {
  readonly uuid: string;
  readonly name: string;
  readonly path: string;
}

async function misnamedVolumes(context: Context, root: string): Promise<Misnamed[]> {
  const file = resolveInside(root, CRYPTTAB);
  if (!statPath(file)?.isFile()) return [];
  const lines = parseCrypttab(readTextFile(file) ?? "", CRYPTTAB, new Problems());
  const mounts = readMounts(context).all.filter(({ where }) => isAtOrBelow(where, root));
  const misnamed: Misnamed[] = [];
  for (const mapping of withDevicesBelow(mounts.flatMap(({ devices }) => devices))) {
    const [lower] = mapping.slaves;
    // A snapshot keeps a name of stc's, so that nothing takes it for its original.
    const current = mappingName(mapping, /^CRYPT-LUKS/);
    if (!lower || current === undefined || isTemporary(mapping)) continue;
    const signature = (await signatureOfDevice(lower)) ?? {};
    // The system's own device nodes mean nothing on this machine, so only a tag counts.
    const { name } =
      lines.find(({ device = "" }) => {
        const tag = attempt(() => parseTag(device)) ?? tagOfLink(device);
        return tag && matchesTag(signature, tag);
      }) ?? {};
    if (signature.uuid && name && /^[\w.+-]+$/.test(name) && name !== current)
      misnamed.push({ uuid: signature.uuid, name, path: mapping.path });
  }
  return misnamed;
}

function warnOfNames({ report }: Context, misnamed: readonly Misnamed[]): void {
  for (const { name, path } of misnamed) {
    report.warn(`the system's crypttab calls ${path} ${name}, but it cannot have that name here`, [
      "An initramfs that you build now may be unable to unlock it.",
    ]);
  }
}
