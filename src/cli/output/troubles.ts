import type { Trouble } from "../../base/trouble.ts";

/** Goes on from the mount point: the cause, since when, and the remedy. */
export function troubleText({ cause, since, remedy }: Trouble): string {
  return `${cause}${since ? `, since ${when(since)}` : ""}.${remedy ? ` ${remedy}` : ""}`;
}

/** Breaks text at its spaces. Without a width, as in a pipe, it stays one line. */
export function wrap(text: string, width: number | undefined): string[] {
  return width === undefined
    ? [text]
    : (text.match(new RegExp(`\\S.{0,${Math.max(width - 1, 20)}}(?= |$)|\\S+`, "g")) ?? []);
}

/** In local time. */
export function when(iso: string | undefined): string | undefined {
  if (iso === undefined) return undefined;
  const time = new Date(iso);
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}
