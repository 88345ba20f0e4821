import { randomUUID } from "node:crypto";
import { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { execa, type ResultPromise } from "execa";
import { quote, type Result } from "./bed.ts";
import { Guest, SCRIPT_SECONDS } from "./guest.ts";
import { userModeLinux } from "./guest-image.ts";

/** The kernel reaches its first process in a second or two. */
const KERNEL_MILLISECONDS = 45_000;
/** A boot can wait 90 s for a disk of fstab that is absent. */
const BOOT_MILLISECONDS = 200_000;

/** Counts on from the process ID, so that test runs which go on side by side seldom start with the same CPU. */
let launches = process.pid;

/**
 * The CPU for a new guest. Each system call of the guest is a switch between two processes of this machine, which takes
 * two to four times as long if they are on different CPUs.
 */
function nextCpu(): string {
  const allowed = /^Cpus_allowed_list:\s*(.*)/m.exec(readFileSync("/proc/self/status", "utf8"))?.[1] ?? "0";
  const cpus = allowed.split(",").flatMap((range) => {
    const [first = 0, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });
  return `${cpus[launches++ % cpus.length]}`;
}

/** The guest under User-mode Linux, whose kernel is a process of this machine. It has no hardware but disks. */
export class UmlGuest extends Guest {
  protected readonly rootDisk = "/dev/ubda";

  protected async launch(image: string, share: string): Promise<{ process: ResultPromise }> {
    const host = this.hostFolder;
    for (const name of ["jobs", "share", "modules"]) mkdirSync(`${host}/${name}`);
    for (const name of ["uml-init.sh", "uml-agent.sh"])
      copyFileSync(`${import.meta.dirname}/${name}`, `${host}/${name}`);
    const parameters = [
      ...["mem=2G", "seccomp=on", "con=null", "con0=null,fd:1", "loglevel=5", `uml_dir=${this.folder}`],
      // Each of the 256 legacy terminals would be two device units, which systemd reads again at every reload.
      "pty.legacy_count=0",
      // systemd would write the settings of these controllers for each unit that it starts.
      "cgroup_disable=memory,cpu",
      // This kernel can corrupt its memory when a child of Node drops the io_uring mappings that it inherited.
      "sysctl.kernel.io_uring_disabled=2",
      ...[`ubd0=${this.folder}/changes,${image}/disk.img`, "root=/dev/ubda", "rw", `hostfs=${host}`],
      ...["init=/bin/sh", "--", "-c", '"mkdir -p /host && mount -t hostfs host /host && exec sh /host/uml-init.sh"'],
    ];
    // The kernel is several processes. In a PID namespace they all end with this one, and that ends with its parent.
    const contained = ["--pdeathsig=KILL", "unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];
    const pinned = ["taskset", "--cpu-list", nextCpu()];
    const launcher = ["sh", `${import.meta.dirname}/uml-launch.sh`, await userModeLinux(), share, this.folder];
    const options = { stdin: "ignore", reject: false } as const;
    return { process: execa("setpriv", [...contained, ...pinned, ...launcher, ...parameters], options) };
  }

  async reachable(kernelMilliseconds = KERNEL_MILLISECONDS): Promise<void> {
    for (const started = Date.now(); !this.has("ready"); await sleep(50)) {
      const elapsed = Date.now() - started;
      if (this.isGone()) throw new Error(`User-mode Linux ended before the guest had booted${this.consoleEnd()}`);
      if (elapsed > (this.has("started") ? BOOT_MILLISECONDS : kernelMilliseconds)) {
        const stage = this.has("started") ? "systemd did not finish the boot" : "User-mode Linux did not boot";
        throw new Error(`${stage} within ${Math.round(elapsed / 1000)} s${this.consoleEnd()}`);
      }
    }
  }

  protected watchShutdown(): () => boolean {
    for (const name of ["started", "ready"]) rmSync(`${this.hostFolder}/${name}`);
    return () => this.has("started") || this.isGone();
  }

  /** uml-agent.sh runs the files that appear in jobs/, and puts the results beside them. */
  protected async bash(script: string): Promise<Result> {
    const job = `${this.hostFolder}/jobs/${randomUUID()}`;
    writeFileSync(`${job}.new`, `exec ${this.commandFor(script).map(quote).join(" ")}`);
    renameSync(`${job}.new`, `${job}.job`);
    const take = (suffix: string): string => {
      const text = readFileSync(`${job}.${suffix}`, "utf8");
      rmSync(`${job}.${suffix}`);
      return text.replace(/\n$/, "");
    };
    const isDone = (): boolean => existsSync(`${job}.status`) && readFileSync(`${job}.status`, "utf8").endsWith("\n");
    for (const deadline = Date.now() + (SCRIPT_SECONDS + 20) * 1000; !isDone(); await sleep(10)) {
      if (this.isGone()) throw new Error(`the guest ended during a script${this.consoleEnd()}`);
      if (Date.now() > deadline) throw new Error(`the guest no longer answers${this.consoleEnd()}`);
    }
    rmSync(`${job}.job`);
    rmSync(`${job}.taken`);
    return { stdout: take("out"), stderr: take("err"), status: Number(take("status")) };
  }

  private has(name: string): boolean {
    return existsSync(`${this.hostFolder}/${name}`);
  }

  private isGone(): boolean {
    return this.hasEnded || existsSync(`${this.folder}/ended`);
  }
}
