import { hideAddressPassword } from "../base/address-password.ts";
import { showBytes } from "../base/bytes.ts";
import type { Outcome } from "../mounts/outcome.ts";
import type { MountResult } from "../operations/results.ts";

/** A value as JSON has it: what is not known is null, and is never left out. */
export type Json<Value> = Value extends undefined
  ? null
  : Value extends readonly (infer Item)[]
    ? readonly Json<Item>[]
    : Value extends object
      ? { readonly [Key in keyof Value]: Json<Value[Key]> }
      : Value;

/** For JSON.stringify. Bytes that are not UTF-8 become the text \xNN. */
export function jsonReplacer(_key: string, value: unknown): unknown {
  return typeof value === "string" ? showBytes(value) : (value ?? null);
}

/** What a program gets when it parses the output of --json. */
export function asJson<Value>(value: Value): Json<Value> {
  return JSON.parse(JSON.stringify(value, jsonReplacer)) as Json<Value>;
}

export function outcomeJson(outcome: Outcome): MountResult {
  const {
    what = null,
    where = null,
    type = null,
    units,
    changed,
    state,
    options,
    error,
    item,
    mounts,
    reason,
    edits,
    changedFiles,
  } = outcome;
  return {
    ...(item && { item }),
    what: what && hideAddressPassword(what),
    source: outcome.source ?? (what && hideAddressPassword(what)),
    ...{ where, type, units, changed: changed || Boolean(edits?.length || changedFiles?.length), state },
    ...(edits && { edits }),
    ...(options && { options }),
    ...(reason && { reason }),
    ...(mounts && { mounts: mounts.map(outcomeJson) }),
    ...(error && { error: [error.message, ...error.details].join("\n"), code: error.code }),
  };
}
