import { randomUUID } from "node:crypto";
import { describeFailure } from "./failure.ts";

export interface Result {
  readonly stdout: string;
  readonly stderr: string;
  readonly status: number;
}

/** A place with a real systemd, in which bash scripts run as root. */
export abstract class Bed {
  /** The .sh files that every script can use, as words for bash. The first is strict.sh. */
  protected abstract readonly shellFiles: string;
  protected abstract bash(script: string): Promise<Result>;

  /** Runs a script that may fail. It ends at its first failing command, also inside a pipeline. */
  run(script: string): Promise<Result> {
    return this.traced(dedent(script), newTrace());
  }

  /** Runs a script that must succeed, and gives its output. */
  async sh(script: string): Promise<string> {
    return (await this.expecting(0, script)).stdout.trimEnd();
  }

  /** Runs a script that must end with status 1, and gives its standard error. */
  async refused(script: string): Promise<string> {
    return (await this.expecting(1, script)).stderr.trimEnd();
  }

  async json(script: string): Promise<unknown> {
    return JSON.parse(await this.sh(script));
  }

  private async expecting(status: number, indented: string): Promise<Result> {
    const [script, trace] = [dedent(indented), newTrace()];
    // The error is made before the first await, so that its stack leads to the line of the test.
    const error = new Error();
    const result = await this.traced(script, trace);
    if (result.status === status) return result;
    const read = async (command: string): Promise<string> => (await this.bash(command)).stdout;
    error.message = describeFailure({
      script,
      result,
      expected: status,
      trace: await read(`tail --zero-terminated --lines=50 ${trace}`),
      // QEMU's agent logs each time that it is asked whether a script has ended.
      journal: await read(
        "journalctl --quiet --lines=500 --no-hostname --output=short-monotonic | sed '/ qemu-ga/d' | tail -n 20",
      ),
    });
    throw error;
  }

  /** All of the preparation stands on the script's first line, so that bash counts lines as the script does. */
  private traced(script: string, trace: string): Promise<Result> {
    const prepare = `TRACE=${trace}; for file in ${this.shellFiles}; do . "$file"; done; trap "$ON_COMMAND" DEBUG`;
    return this.bash(`${prepare}; ${script}`);
  }
}

/** The file in which strict.sh notes how far one script came. */
function newTrace(): string {
  return `\${TRACES:-/run}/trace-${randomUUID()}`;
}

/** A script that starts with a line break loses it, and the indentation of its first line on each line that has it. */
export function dedent(script: string): string {
  const indentation = /^\n( *)/.exec(script)?.[1];
  if (indentation === undefined) return script;
  return script.replaceAll(`\n${indentation}`, "\n").slice(1).trimEnd();
}

/** A word for bash. */
export function quote(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}
