import { StcError } from "../base/error.ts";
import { parseTimeSpan } from "../systemd/unit/time-span.ts";
import type { Group } from "./key-file.ts";
import type { Problems } from "./text-file.ts";

export type Parse<Value> = (text: string) => Value;

export const matching =
  (pattern: RegExp, what: string): Parse<string> =>
  (text) =>
    pattern.test(text) ? text : refuseValue(`"${text}" is not ${what}`);

export const asText: Parse<string> = (text) => text;
export const absolute = matching(/^\//, "an absolute path");
export const identifier = matching(/^\w+$/, "a name of letters, digits and _");
export const hexUuid: Parse<string> = (text) =>
  /^([0-9a-f][:-]?){32}$/i.test(text)
    ? text.replace(/[:-]/g, "").toLowerCase()
    : refuseValue(`"${text}" is not a UUID`);
export const timeSpanText: Parse<string> = (text) => {
  parseTimeSpan(text);
  return text;
};

/** Hands out the values of one group, and remembers which keys were asked for. An empty value is none. */
export class ItemKeys {
  readonly known: string[] = [];

  constructor(
    private readonly group: Group,
    private readonly problems: Problems,
  ) {}

  get<Value>(key: string, parse: Parse<Value>): Value | undefined {
    this.known.push(key);
    const entry = this.group.entries.get(key);
    return entry?.value ? this.problems.check(entry, () => parse(entry.value), `bad ${key}=: `) : undefined;
  }

  /** Notes an error unless between `least` and one of these keys are set. */
  limit(least: 0 | 1, ...keys: string[]): void {
    const count = keys.filter((key) => this.group.entries.get(key)?.value).length;
    if (count >= least && count <= 1) return;
    const choice = keys.length > 1 ? `${least ? "exactly" : "at most"} one of ` : "";
    this.problems.error(this.group, `[${this.group.name}] needs ${choice}${keys.map((key) => `${key}=`).join(", ")}`);
  }

  required(key: string, parse: Parse<string>): string {
    this.limit(1, key);
    return this.get(key, parse) ?? "";
  }
}

export function refuseValue(message: string): never {
  throw new StcError("invalid-config", message);
}
