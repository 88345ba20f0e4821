interface Failure {
  readonly script: string;
  readonly result: { readonly stdout: string; readonly stderr: string; readonly status: number };
  readonly expected: number;
  /** The last notes that strict.sh wrote. */
  readonly trace: string;
  readonly journal: string;
}

interface Note {
  /** The line of the script. For a command inside a function, that is the line of the outermost call. */
  readonly line: number;
  readonly command: string;
  /** Absent in the note of a command's start. */
  readonly failure?: {
    readonly inSubshell: boolean;
    readonly status: number;
    /** Of each part of the pipeline. */
    readonly statuses: readonly string[];
    /** The shell functions that were running, the innermost first. */
    readonly functions: readonly string[];
    /** FILE:LINE of the command inside the innermost function. */
    readonly place: string;
  };
}

const OUTPUT_LINES = 30;
const TIMED_OUT = 124;

/** Says which command of a script ended with the wrong status, and what was printed. */
export function describeFailure({ script, result, expected, trace, journal }: Failure): string {
  const lines = script.split("\n");
  const { notes, fatal } = notesUpToEnd(trace);
  const started = notes.filter((note) => !note.failure).at(-1);
  const line = Math.min((fatal ?? started)?.line ?? 1, lines.length);
  const statuses = pipelineStatuses(fatal);

  // bash announces no subshell, and of a pipeline it names only the last part.
  let subject = started?.command;
  if (fatal && !fatal.failure?.functions.length) {
    if (fatal.command.startsWith("(")) subject = fatal.command;
    else if (statuses) subject = lines[line - 1];
  }
  subject = subject?.trim() || "the script";

  const outcome = `gave status ${result.status}${expected === 0 ? "" : `, and should have given ${expected}`}`;
  const inner = fatal && failureInSubshell(notes, fatal, `${subject}\n${fatal.command}`);
  return [
    `\`${subject}\` ${outcome}${result.status === TIMED_OUT ? " (it ran out of time)" : ""}`,
    ...[fatal, inner].map((note) => (note ? whereInside(subject, note, note === inner) : "")),
    statuses ? `The parts of the pipeline gave ${statuses.join(", ")}.` : "",
    section(`Line ${line} of the script`, excerpt(lines, line)),
    section("Standard output", result.stdout),
    section("Standard error", result.stderr),
    section("Journal", journal),
  ]
    .filter(Boolean)
    .join("\n");
}

function parseNote(text: string): Note {
  const [kind, line, ...fields] = text.split("\n");
  if (kind === "start") return { line: Number(line), command: fields.join("\n") };
  const [depth, status, statuses = "", functions = "", place = "", ...command] = fields;
  return {
    line: Number(line),
    command: command.join("\n"),
    failure: {
      inSubshell: depth !== "0",
      status: Number(status),
      statuses: statuses.split(" "),
      functions: functions.split(" ").filter(Boolean),
      place,
    },
  };
}

/**
 * Gives the failure that ended the script, if one did, and the notes before it. A failure in a subshell ends only that
 * subshell. bash also notes the start of a trap, under the text of the command before it, and those notes are dropped.
 */
function notesUpToEnd(trace: string): { notes: Note[]; fatal?: Note } {
  const all = trace.split("\0").filter(Boolean).map(parseNote);
  const end = all.findIndex((note) => note.failure?.inSubshell === false);
  const fatal = all[end];
  if (!fatal) {
    const isExitTrap = (note: Note, index: number): boolean =>
      note.line === 1 && note.command === all[index - 1]?.command;
    return { notes: all.filter((note, index) => !isExitTrap(note, index)) };
  }
  const hasTrapNote = fatal.failure?.functions.length === 0 && !all[end - 1]?.failure;
  return { notes: all.slice(0, hasTrapNote ? end - 1 : end), fatal };
}

/** [[ and (( leave PIPESTATUS as an earlier pipeline set it. */
function pipelineStatuses(note: Note | undefined): readonly string[] | undefined {
  const statuses = note?.failure?.statuses ?? [];
  return statuses.length > 1 && !/^(\[\[|\(\()/.test(note?.command ?? "") ? statuses : undefined;
}

/** The failure in a subshell that `fatal` passed on: its status is the same, and `text` names its command. */
function failureInSubshell(notes: readonly Note[], fatal: Note, text: string): Note | undefined {
  if (!pipelineStatuses(fatal) && !/^\((?!\()|\$\(/.test(fatal.command)) return undefined;
  const lineStart = notes.map((note) => !note.failure && note.line !== fatal.line).lastIndexOf(true) + 1;
  return notes
    .slice(lineStart)
    .filter(({ failure }) => failure?.status === fatal.failure?.status)
    .filter(({ command, failure }) => {
      const called = failure?.functions.slice(0, failure.functions.length - (fatal.failure?.functions.length ?? 0));
      return text.includes(called?.at(-1) ?? command);
    })
    .at(-1);
}

/** Names the command that failed inside the script's own command, if there is more to say. */
function whereInside(subject: string, { command, failure }: Note, isInSubshell: boolean): string {
  const [name] = failure?.functions ?? [];
  // A function that the script itself defines has no file.
  const place = failure?.place.replace(/^(?!.*\.sh:).*:/, "line ");
  if (name) return `It failed in ${name} (${place}), at \`${command}\`.`;
  const saysNothing =
    /^return\b/.test(command) ||
    (!isInSubshell && (failure?.statuses.length !== 1 || subject.includes(command.trim())));
  return saysNothing ? "" : `It failed at \`${command}\`.`;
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
