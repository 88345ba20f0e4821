import type { Bed } from "../beds/bed.ts";
import type { Command, MountTarget } from "./command.ts";
import { parseState } from "./observe.ts";
import type { Run, Violation } from "./rules.ts";
import { judgeBoot, judgeCommand, judgeDryRun, judgeEnd, judgeRepetition, judgeRun, judgeWrites } from "./rules.ts";
import { fstabLines, type State } from "./state.ts";

/** How often the state is read again while the manager is at work. That covers the 90 s that it waits for a device. */
const SETTLE_TRIES = 300;
/** The kernel detaches a loop device, and systemd stops a layer, shortly after its last user has gone. */
const GRACE = "sleep 1; settle";

/** A violation, with the shell commands that have led to it. */
export interface Finding extends Violation {
  readonly script: readonly string[];
}

/** The runs of a command beside the real one. Each costs as much as a step, so only some steps have them. */
export interface ExtraRuns {
  readonly dryRun?: boolean;
  readonly twice?: boolean;
}

/** Runs steps in a guest, and holds each to the rules. */
export class Sequence {
  readonly findings: Finding[] = [];
  readonly counts = { steps: 0, commands: 0, successes: 0, refusals: 0 };
  readonly script = ["begin_sequence"];
  /** What --persist was asked for, by the line of fstab that it has left. */
  private readonly persisted = new Map<string, MountTarget>();

  private constructor(
    private readonly bed: Bed,
    private readonly path: string,
    public state: State,
  ) {}

  /** `commands` is a folder with the commands to test, if they are not the installed ones. */
  static async begin(bed: Bed, commands?: string): Promise<Sequence> {
    await bed.run("reset_guest");
    const state = parseState(await bed.sh("begin_sequence\nobserve"));
    return new Sequence(bed, commands ? `${commands}:$PATH` : "$PATH", state);
  }

  /** Runs another tool, which may fail. */
  async other(script: string): Promise<void> {
    await this.execute(script);
  }

  /** Runs scripts that must succeed. */
  async prepare(...scripts: string[]): Promise<void> {
    const script = scripts.filter(Boolean).join("\n");
    this.script.push(script);
    this.state = parseState(await this.bed.sh(`{\n${script || ":"}\n} >&2\nobserve`));
    await this.settle();
  }

  /** Reads or writes files, which must not reach a disk under a snapshot. */
  async access(script: string): Promise<void> {
    const before = this.state;
    await this.execute(script);
    this.record(judgeWrites(before, this.state, [], false));
  }

  async stc(command: Command, { dryRun, twice }: ExtraRuns = {}): Promise<void> {
    const uninterrupted = { ...command, interruptAfter: undefined };
    const dry = dryRun ? await this.run({ ...uninterrupted, words: [...command.words, "--dry-run"] }) : undefined;
    const real = await this.run(command);
    this.counts[real.status === 0 ? "successes" : "refusals"]++;
    await this.judge((after) => judgeRun({ ...real, after }));
    if (dry) this.record(judgeDryRun(dry, real));
    if (real.status !== 0) return;
    if (command.runsIn)
      this.record(judgeCommand(command.runsIn, parseState(await this.bed.sh("cat /dev/shm/observed"))));

    for (const target of command.targets) {
      const line = fstabLines(this.state).find(({ where }) => where === target.where);
      if (line && target.kind === "mount" && target.persist) this.persisted.set(line.text, target);
    }
    // The words of an unmount that has uncovered a mount now name that one.
    const mayUncover = command.words[0] === "stc-umount" && real.before.mounts.some(({ isHidden }) => isHidden);
    if (twice && !mayUncover) this.record(judgeRepetition(await this.run(uninterrupted)));
  }

  /** Has stc unmount everything, and then has systemd start each line that --persist has left. */
  async end(): Promise<void> {
    if (this.state.busy.length > 0) await this.other("end_busy_processes");
    // An unmount can uncover mounts that were hidden, and stc refuses to unmount those before.
    for (let count = Number.POSITIVE_INFINITY; this.state.mounts.length < count; ) {
      count = this.state.mounts.length;
      const hasCopies = this.state.mounts.some(({ where }) => where.startsWith("/work/"));
      const places = ["/mnt/a", "/mnt/b", ...(hasCopies ? ["/work/folder"] : [])];
      const targets = places.map((where) => ({ kind: "unmount" as const, where, recursive: true }));
      await this.stc({ words: ["stc-umount", "-R", ...places], targets });
      if (this.state.mounts.length === 0) break;
    }
    await this.judge(judgeEnd);
    if (this.state.mounts.length > 0) return;

    const { fstab } = this.state;
    for (const [line, target] of this.persisted) {
      if (!fstab.includes(line)) continue;
      await this.execute(`boot_with '${line}'`);
      this.record(judgeBoot(target, this.state));
    }
  }

  /** Runs a command without judging it. */
  async run(command: Command): Promise<Run> {
    const { words, wrapper, interruptAfter } = command;
    const before = this.state;
    const prefix = [wrapper ?? [], interruptAfter === undefined ? [] : `ctrl_c_after ${interruptAfter}`].flat();
    // The command of stc run saves the state in which it has run.
    const ending = command.runsIn ? ["--", "bash /work/save-observation"] : [];
    const { status, stdout, stderr } = await this.execute([...prefix, ...words, "--json=short", ...ending].join(" "));
    this.counts.commands++;
    return { command, before, after: this.state, status, stderr, reports: [JSON.parse(stdout || "[]")].flat() };
  }

  /** One script runs the step and reads the state. The step's output goes to files, so that it has only one socket. */
  private async execute(step: string) {
    const output = await this.bed.sh(`
      PATH=${this.path}
      status=0
      { ${step}; } >/dev/shm/step.stdout 2>/dev/shm/step.stderr || status=$?
      printf '%s\\0' $status "$(</dev/shm/step.stdout)" "$(</dev/shm/step.stderr)"
      observe
    `);
    const [status = "", stdout = "", stderr = "", observed = ""] = output.split("\0");
    const comments = [...(status === "0" ? [] : [`status ${status}`]), ...stderr.split("\n").filter(Boolean)];
    this.script.push(step, ...comments.map((comment) => `  # ${comment}`));
    this.state = parseState(observed);
    await this.settle();
    return { status: Number(status), stdout, stderr };
  }

  private async settle(): Promise<void> {
    for (let tries = 0; !this.state.isSettled; tries++) {
      if (tries === SETTLE_TRIES) throw new Error(`the manager does not come to rest after\n${this.script.join("\n")}`);
      this.state = parseState(await this.bed.sh("sleep 0.3\nobserve"));
    }
  }

  /** A violation counts only if it is still there a moment later. */
  async violations(rules: (state: State) => Violation[]): Promise<Violation[]> {
    if (rules(this.state).length === 0) return [];
    this.state = parseState(await this.bed.sh(`${GRACE}\nobserve`));
    await this.settle();
    return rules(this.state);
  }

  private async judge(rules: (state: State) => Violation[]): Promise<void> {
    this.record(await this.violations(rules));
  }

  private record(violations: readonly Violation[]): void {
    this.findings.push(...violations.map((violation) => ({ ...violation, script: [...this.script] })));
  }
}
