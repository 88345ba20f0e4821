import type { Source } from "../../probe/source.ts";
import { isReadOnly } from "../../systemd/unit/mount-options.ts";

/**
 * How a source is kept from being written. Behind a read-only device the kernel refuses writes, so no journal can be
 * replayed. A snapshot takes the writes and discards them, under a read-only or a writable mount.
 */
export type Protection = "none" | "read-only-device" | "snapshot" | "writable-snapshot";

interface Protected {
  readonly protection?: Protection | undefined;
}

export function isProtected({ protection = "none" }: Protected): boolean {
  return protection !== "none";
}

export function mountsReadOnly({ protection }: Protected): boolean {
  return protection === "read-only-device" || protection === "snapshot";
}

/**
 * Whether what is built on this source must be a read-only device. That includes an image with -o ro, which mount(8)
 * itself puts behind a read-only loop device.
 */
export function opensReadOnly(request: Protected & { readonly options: readonly string[] }, source: Source): boolean {
  if (source.readOnly || request.protection === "read-only-device") return true;
  return source.kind === "image" && (isProtected(request) || isReadOnly(request.options));
}

/** The flag that asks for a protection. */
export function protectionFlag({ protection }: Protected): string {
  return protection === "writable-snapshot" ? "--ephemeral" : "--read-only";
}
