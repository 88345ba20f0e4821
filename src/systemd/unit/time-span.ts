import { StcError } from "../../base/error.ts";

/** systemd's USEC_INFINITY. */
export const INFINITY = 2n ** 64n - 1n;

const SECOND = 1_000_000n;

/** The units of systemd.time(7), largest first. The first spelling is the one that systemd prints. */
const UNITS: readonly (readonly [spellings: string, microseconds: bigint])[] = [
  ["y year years", 31_557_600n * SECOND],
  ["month months M", 2_629_800n * SECOND],
  ["w week weeks", 604_800n * SECOND],
  ["d day days", 86_400n * SECOND],
  ["h hr hour hours", 3_600n * SECOND],
  ["min m minute minutes", 60n * SECOND],
  ["s sec second seconds", SECOND],
  ["ms msec", 1000n],
  ["us usec \u00b5s \u03bcs", 1n],
];

/** In microseconds. A bare number counts seconds. */
export function parseTimeSpan(text: string): bigint {
  const span = text.trim();
  if (span === "infinity") return INFINITY;
  const bad = (cause: string): StcError =>
    new StcError("invalid-argument", `"${text}" ${cause}`, {
      remedy: "Write a time span like 30, 500ms, 1min 30s or infinity.",
    });
  const term = /\s*(?:\+?(\d+)(?:\.(\d+))?|\.(\d+))(?:\s*([a-zA-Z\u00b5\u03bc]+)|(?=\s|$))/y;
  let total = 0n;
  do {
    const match = term.exec(span);
    const [, whole = "0", decimals, bareDecimals, name = "s"] = match ?? [];
    const unit = UNITS.find(([spellings]) => spellings.split(" ").includes(name))?.[1];
    if (!match || unit === undefined) throw bad("is not a time span");
    total += BigInt(whole) * unit;
    // systemd rounds each digit down by itself.
    for (const [place, digit] of [...(decimals ?? bareDecimals ?? "").slice(0, 20)].entries()) {
      total += BigInt(digit) * (unit / 10n ** BigInt(place + 1));
    }
  } while (term.lastIndex < span.length);
  if (total >= INFINITY) throw bad("is too long a time");
  return total;
}

/** As systemd prints it: "1min 30s", "1.500000s". Nothing finer than `accuracy` is shown. */
export function formatTimeSpan(microseconds: bigint, accuracy = 1n): string {
  if (microseconds === INFINITY) return "infinity";
  const parts: string[] = [];
  let rest = microseconds;
  for (const [spellings, unit] of UNITS) {
    if (rest < unit || (rest < accuracy && parts.length > 0)) continue;
    const [name] = spellings.split(" ");
    const digits = `${unit}`.length - `${accuracy}`.length;
    if (unit <= SECOND && rest % unit > 0n && digits > 0) {
      const fraction = `${rest % unit}`.padStart(`${unit}`.length - 1, "0").slice(0, digits);
      return [...parts, `${rest / unit}.${fraction}${name}`].join(" ");
    }
    parts.push(`${rest / unit}${name}`);
    rest %= unit;
  }
  return parts.join(" ") || "0";
}
