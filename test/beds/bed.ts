import { readFileSync } from "node:fs";

const PRELUDE = readFileSync(`${import.meta.dirname}/prelude.sh`, "utf8");

export interface Result {
  readonly stdout: string;
  readonly stderr: string;
  readonly status: number;
}

/** A place with a real systemd, in which bash scripts run as root. */
export abstract class Bed {
  protected abstract bash(script: string): Promise<Result>;

  /** Runs a script that may fail, with the functions of prelude.sh. It ends at its first failing command. */
  run(script: string): Promise<Result> {
    return this.bash(`${PRELUDE}\n${script}`);
  }

  /** Runs a script that must succeed, and gives its output. */
  async sh(script: string): Promise<string> {
    const { stdout, stderr, status } = await this.run(script);
    if (status !== 0) throw new Error(`status ${status} from: ${script}\n${stdout}${stderr}`);
    return stdout.trimEnd();
  }

  /** Runs a script that must end with status 1, and gives its standard error. */
  async refused(script: string): Promise<string> {
    const { stdout, stderr, status } = await this.run(script);
    if (status !== 1) throw new Error(`status ${status}, not 1, from: ${script}\n${stdout}${stderr}`);
    return stderr.trimEnd();
  }

  async json(script: string): Promise<unknown> {
    return JSON.parse(await this.sh(script));
  }
}

/** A word for bash. */
export function quote(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}
