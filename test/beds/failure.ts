interface Failure {
  readonly script: string;
  readonly result: { readonly stdout: string; readonly stderr: string; readonly status: number };
  readonly expected: number;
  /** strict.sh's note of the last command that the script started: its line number, then its text. */
  readonly started: string;
  /** strict.sh's note of the last failure: a pipeline's statuses, the shell function if any, then the command. */
  readonly failed: string;
  readonly journal: string;
}

const OUTPUT_LINES = 30;
const TIMED_OUT = 124;

/** Says which command of a script ended with the wrong status, and what was printed. */
export function describeFailure({ script, result, expected, started, failed, journal }: Failure): string {
  const [number, ...command] = started.split("\n");
  const [statuses = "", inFunction, ...innerCommand] = failed.split("\n");
  const lines = script.split("\n");
  const line = Math.min(Number(number) || 1, lines.length);
  const isPipeline = statuses.includes(" ");
  const subject = (isPipeline && !inFunction ? lines[line - 1] : command.join("\n"))?.trim() || "the script";
  const outcome = `gave status ${result.status}${expected === 0 ? "" : `, and should have given ${expected}`}`;
  return [
    `\`${subject}\` ${outcome}${result.status === TIMED_OUT ? " (it ran out of time)" : ""}`,
    inFunction ? `It failed in ${inFunction}, at \`${innerCommand.join("\n")}\`.` : "",
    isPipeline ? `The parts of the pipeline gave ${statuses.replaceAll(" ", ", ")}.` : "",
    section(`Line ${line} of the script`, excerpt(lines, line)),
    section("Standard output", result.stdout),
    section("Standard error", result.stderr),
    section("Journal", journal),
  ]
    .filter(Boolean)
    .join("\n");
}

/** The line, marked, after the two before it. */
function excerpt(lines: readonly string[], line: number): string {
  const numbered = lines.map((text, index) => `${index + 1 === line ? ">" : " "} ${index + 1} | ${text}`);
  return numbered.slice(Math.max(0, line - 3), line).join("\n");
}

function section(title: string, text: string): string {
  if (text.trim() === "") return "";
  const lines = text.trimEnd().split("\n");
  const heading = lines.length > OUTPUT_LINES ? `${title}, last ${OUTPUT_LINES} lines` : title;
  return [`\n${heading}:`, ...lines.slice(-OUTPUT_LINES).map((line) => `  ${line}`)].join("\n");
}
