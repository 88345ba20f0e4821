import type { Partition } from "../formats/image/partition-table.ts";
import { statPath } from "../probe/files.ts";
import { isBlank, signatureOfFile } from "../probe/signature.ts";
import type { Content, Source } from "../probe/source.ts";

// A dry run makes no device. But most layers only pass bytes on, and those can be read where they lie now.

/** What is known of a device before it is made. */
export type Foreseen = Pick<Source, "readOnly" | "signature" | "content">;

/** Foresees a device that shows the bytes of a source: all of them, or those of one partition. */
export function showing(source: Source, part?: Pick<Partition, "offset" | "size" | "signature">): Foreseen {
  const { kind, what, device, signature } = source;
  const whole =
    kind === "planned" ? source.content : { path: what, offset: 0, size: device?.size ?? statPath(what)?.size ?? 0 };
  if (!part) return { signature, content: whole };
  return {
    signature: part.signature,
    content: whole && { ...whole, offset: whole.offset + part.offset, size: part.size },
  };
}

/** Foresees a device that begins with these bytes. The rest may lie elsewhere, so only a clear finding counts. */
export async function beginningWith(content: Content | undefined): Promise<Foreseen> {
  if (!content) return {};
  const { path, offset, size } = content;
  const range = { offset, size: Math.min(size, 4 * 2 ** 20) };
  const signature = await signatureOfFile(path, range).catch(() => undefined);
  return signature?.type !== undefined || isBlank(path, offset) ? { signature, content } : {};
}
