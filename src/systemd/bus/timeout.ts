import { parseTimeSpan } from "../unit/time-span.ts";

/** sd-bus's default and its variable, in milliseconds. */
export function busTimeout(): number {
  const chosen = process.env.SYSTEMD_BUS_TIMEOUT;
  return Math.min((chosen && Number(parseTimeSpan(chosen) / 1000n)) || 25_000, 2 ** 31 - 1);
}
