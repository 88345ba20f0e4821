import { closest } from "../../base/suggest.ts";
import type { Context } from "../../jobs/context.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { signaturesOf } from "../../probe/signature.ts";
import { parseTag, tagOfLink, tagValue } from "../../probe/tag.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";

/** Says that a mount is about to wait for a disk, and names an attached one whose tag may have been meant. */
export async function announceWait(context: Context, what: string, options: readonly string[]): Promise<void> {
  const tag = parseTag(what) ?? tagOfLink(what);
  // What a mount requires may bring its device, as an encrypted volume does.
  if (!tag || hasOption(options, "x-systemd.requires")) return;
  const attached = [...(await signaturesOf(BlockDevice.all()))].flatMap(([device, signature]) => {
    const value = tagValue(signature, tag.name);
    return value === undefined ? [] : { device, value };
  });
  const guess = closest(
    tag.value,
    attached.map(({ value }) => value),
  );
  const near = attached.find(({ value }) => value === guess);
  const question = near ? `; did you mean ${tag.name}=${near.value} (${near.device.path})?` : "";
  context.report.notice(`waiting for ${tag.name}=${tag.value}, which is not attached${question}`);
}
