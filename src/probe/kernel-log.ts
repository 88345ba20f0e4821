import { closeSync, constants, openSync, readSync } from "node:fs";
import { unescapeHex } from "../base/bytes.ts";
import { attempt } from "./files.ts";

/** The kernel's messages of the last `milliseconds`, for a machine without a journal. Empty unless we are root. */
export function recentKernelMessages(milliseconds: number): string[] {
  const since = Number(process.hrtime.bigint() / 1000n) - milliseconds * 1000;
  const log = attempt(() => openSync("/dev/kmsg", constants.O_RDONLY | constants.O_NONBLOCK));
  if (log === undefined) return [];
  const messages: string[] = [];
  const record = Buffer.alloc(8192);
  // Each read gives one record, and fails with EAGAIN after the last.
  const next = (): number | undefined => attempt(() => readSync(log, record));
  for (let length = next(); length; length = next()) {
    const [, time, text = ""] = /^\d+,\d+,(\d+)[^;]*;(.*)/.exec(record.toString("utf8", 0, length)) ?? [];
    if (Number(time) >= since) messages.push(unescapeHex(text));
  }
  closeSync(log);
  return messages;
}
