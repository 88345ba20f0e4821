let sink: ((line: string) => void) | undefined;
let stepSink: typeof sink;

/** Only a command does this, for SYSTEMD_LOG_LEVEL=debug. The library never prints. */
export function traceTo(print: (line: string) => void): void {
  sink = print;
}

/** The same for --verbose, which shows only the steps that change something. */
export function traceStepsTo(print: (line: string) => void): void {
  stepSink = print;
}

/** Notes a step. Give only names and paths: never what was read from a key, and no mount options. */
export function trace(kind: "probe" | "run" | "bus" | "step", ...words: readonly unknown[]): void {
  const text = (): string => words.filter((word) => typeof word === "string" && word !== "").join(" ");
  if (kind === "step") stepSink?.(text());
  else sink?.(`${kind}: ${text()}`);
}
