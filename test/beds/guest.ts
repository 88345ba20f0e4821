import { cpSync, mkdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { ResultPromise } from "execa";
import { Bed, quote } from "./bed.ts";
import { PROJECT } from "./host.ts";

export const SCRIPT_SECONDS = 360;

/** What a script finds in its environment, apart from the root disk's name. */
const ENVIRONMENT = ["PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", "LANG=C.UTF-8"];

/**
 * A Debian machine without a network. All changes to its disk are dropped when it stops. Its state lies in `folder`, so
 * one process can start it and another run scripts in it.
 */
export abstract class Guest extends Bed {
  protected readonly shellFiles = "/usr/local/share/bed/{strict.sh,prelude.sh,guest/*.sh}";
  protected abstract readonly rootDisk: string;
  private process: ResultPromise | undefined;
  /** What the guest's process said, once it has ended. */
  protected ending: string | undefined;

  constructor(readonly folder: string) {
    super();
  }

  /** The guest can write to this folder, which it sees as /host. */
  get hostFolder(): string {
    return `${this.folder}/host`;
  }

  get hasEnded(): boolean {
    return this.ending !== undefined;
  }

  protected abstract launch(image: string, share: string): Promise<{ process: ResultPromise }>;
  /** Waits until scripts can run and /host is mounted. */
  protected abstract reachable(): Promise<void>;
  /** Gives a function that tells whether the guest has gone down since this call. */
  protected abstract watchShutdown(): () => boolean;

  /** Boots the disk in the folder `image`. The folder `share` appears read-only at /share. */
  async start(image: string, share: string): Promise<void> {
    mkdirSync(this.hostFolder, { recursive: true });
    const shell = `${this.hostFolder}/bed`;
    for (const file of ["strict.sh", "prelude.sh"]) cpSync(`${PROJECT}/test/beds/${file}`, `${shell}/${file}`);
    cpSync(`${PROJECT}/test/guest/shell`, `${shell}/guest`, { recursive: true });
    const { process } = await this.launch(image, share);
    this.process = process;
    void process.then(({ stderr }) => {
      this.ending = String(stderr ?? "");
    });
    await this.booted();
    await this.bash("cp -r /host/bed /usr/local/share/");
  }

  async stop(): Promise<void> {
    this.process?.kill("SIGKILL");
    await this.process;
  }

  async reboot(): Promise<void> {
    const isDown = this.watchShutdown();
    await this.sh("systemd-run --quiet --on-active=1 --timer-property=AccuracySec=1ms systemctl reboot");
    for (const deadline = Date.now() + SCRIPT_SECONDS * 1000; !isDown(); await sleep(100)) {
      if (Date.now() > deadline) throw new Error(`the guest did not go down${this.consoleEnd()}`);
    }
    await this.booted();
  }

  /** As `sh`, for a command that may outlast the time limit of one script. */
  async inBackground(command: string): Promise<string> {
    await this.sh(`rm -f ended; hold bash -c ${quote(`${command} >output 2>errors; echo $? >ended`)}`);
    while ((await this.run("for n in $(seq 240); do test ! -s ended || exit 0; sleep 0.5; done; false")).status !== 0);
    return this.sh("cat output; head -n 20 errors >&2; exit $(cat ended)");
  }

  /** The command line that runs a script in the guest. */
  protected commandFor(script: string): string[] {
    const environment = ["env", "-i", "--default-signal", ...ENVIRONMENT, `ROOT_DISK=${this.rootDisk}`];
    const limit = ["timeout", "--foreground", `${SCRIPT_SECONDS}`];
    return [...environment, ...limit, "bash", "-c", `cd /work 2>/dev/null; ${script}`];
  }

  protected console(): string {
    return readFileSync(`${this.folder}/console.log`, { encoding: "utf8", flag: "a+" });
  }

  /** The end of a message that says why the guest does not run. */
  protected consoleEnd(): string {
    const lines = `${this.console()}${this.ending ?? ""}`.trimEnd().split("\n").slice(-25);
    return lines.join("") === "" ? ", and printed nothing" : `. It printed last:\n${lines.join("\n")}`;
  }

  private async booted(): Promise<void> {
    await this.reachable();
    await this.bash("systemctl is-system-running --wait; mkdir -p /work");
  }
}
