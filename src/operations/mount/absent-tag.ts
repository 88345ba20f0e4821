import { closest } from "../../base/suggest.ts";
import type { Context } from "../../jobs/context.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { signaturesOf } from "../../probe/signature.ts";
import { parseTag, tagOfLink, tagValue } from "../../probe/tag.ts";

/** Says that a mount is about to wait for a disk, and names an attached one whose tag may have been meant. */
export async function announceWait(context: Context, what: string): Promise<void> {
  const tag = parseTag(what) ?? tagOfLink(what);
  if (!tag) return;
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
