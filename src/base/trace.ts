let sink: ((line: string) => void) | undefined;

/** Only a command does this, for SYSTEMD_LOG_LEVEL=debug. The library never prints. */
export function traceTo(print: (line: string) => void): void {
  sink = print;
}

/** Notes a step. Give only names and paths: never what was read from a key, and no mount options. */
export function trace(kind: "probe" | "run" | "bus", ...words: readonly unknown[]): void {
  sink?.(`${kind}: ${words.filter((word) => typeof word === "string" && word !== "").join(" ")}`);
}
