import { once } from "node:events";
import { readFileSync, statSync } from "node:fs";
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { execa, type ResultPromise } from "execa";
import type { Result } from "./bed.ts";
import { Guest } from "./guest.ts";
import { ensurePrograms } from "./host.ts";

type Ask = <Reply>(command: string, parameters?: object) => Promise<Reply>;

interface ExecStatus {
  readonly exited: boolean;
  readonly exitcode?: number;
  readonly "out-data"?: string;
  readonly "err-data"?: string;
}

const BOOT_MILLISECONDS = 360_000;
/** The kernel prints its first line within seconds, also under emulation. */
const FIRST_OUTPUT_MILLISECONDS = 50_000;
/** Each question to the agent costs the guest CPU time, so a script announces its end on the second serial port. */
const ANNOUNCE_END = '"$@"; status=$?; printf . >/dev/ttyS1; exit $status';

/** /dev/kvm can open on a machine where no guest ever boots under it, so the CPU's own flags decide. */
export function accelerators(cpuinfo: string): string {
  return /^flags\s*:.*\b(vmx|svm)\b/m.test(cpuinfo) ? "kvm:tcg" : "tcg";
}

/** The guest under QEMU, on the distribution's own kernel. It has USB, an SD slot and an optical drive. */
export class QemuGuest extends Guest {
  protected readonly rootDisk = "/dev/vda";
  /** The agent and the monitor talk to one client at a time. */
  private turn: Promise<unknown> = Promise.resolve();
  private readonly accelerators = accelerators(readFileSync("/proc/cpuinfo", "utf8"));

  protected async launch(image: string, share: string): Promise<{ process: ResultPromise }> {
    await ensurePrograms({ "qemu-system-x86_64": "qemu-system-x86" });
    const settings = [
      ["-machine", `q35,accel=${this.accelerators}`],
      // Under emulation, a plain CPU and fixed addresses (norandmaps) let translated code be used again.
      ["-cpu", "Nehalem"],
      // With a second emulated CPU, a kernel that patches its own code panics now and then.
      ["-smp", "1"],
      ["-m", "3G"],
      ["-display", "none"],
      ["-nic", "none"],
      ["-kernel", `${image}/kernel`],
      ["-initrd", `${image}/initrd`],
      [
        "-append",
        "root=/dev/vda rw console=ttyS0 panic=-1 mitigations=off norandmaps loglevel=6 usb-storage.delay_use=0",
      ],
      ["-serial", `file:${this.folder}/console.log`],
      ["-serial", `file:${this.folder}/ends`],
      ["-qmp", `unix:${this.folder}/monitor,server=on,wait=off`],
      // User-mode Linux holds a lock on the same file, and neither writes to it.
      ["-drive", `file=${image}/disk.img,format=raw,if=virtio,snapshot=on,file.locking=off`],
      ["-virtfs", `local,path=${share},mount_tag=share,security_model=none,readonly=on`],
      ["-virtfs", `local,path=${this.hostFolder},mount_tag=host,security_model=none`],
      ["-device", "qemu-xhci,p2=15,p3=15"],
      ["-device", "sdhci-pci"],
      ["-drive", "if=none,id=slot"],
      ["-device", "sd-card,drive=slot,id=card"],
      ["-drive", "if=none,id=tray,media=cdrom"],
      ["-device", "ide-cd,drive=tray,id=disc,bus=ide.2"],
      ["-device", "virtio-serial"],
      ["-chardev", `socket,id=agent,path=${this.folder}/agent,server=on,wait=off`],
      ["-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0"],
    ];
    return { process: execa("qemu-system-x86_64", settings.flat(), { stdin: "ignore", reject: false }) };
  }

  async reachable(firstOutputMilliseconds = FIRST_OUTPUT_MILLISECONDS): Promise<void> {
    const started = Date.now();
    while (!(await this.converse("agent", (ask) => ask("guest-ping"), 3000).catch(() => sleep(500, false)))) {
      const elapsed = Date.now() - started;
      if (this.hasEnded) throw new Error(`QEMU ended before the guest had booted${this.consoleEnd()}`);
      if (elapsed > firstOutputMilliseconds && this.console() === "") {
        throw new Error(`the guest's console is still empty: its kernel does not run with accel=${this.accelerators}`);
      }
      if (elapsed > BOOT_MILLISECONDS) throw new Error(`the guest did not boot${this.consoleEnd()}`);
    }
    await this.bash("mount --mkdir -t 9p -o trans=virtio,msize=512000 host /host");
  }

  protected watchShutdown(): () => boolean {
    const boots = (): number => this.console().split("] Linux version ").length;
    const before = boots();
    return () => boots() > before;
  }

  protected override async bash(script: string): Promise<Result> {
    const ends = (): number => statSync(`${this.folder}/ends`).size;
    const before = ends();
    const { pid } = await this.agent<{ pid: number }>("guest-exec", {
      path: "/bin/sh",
      arg: ["-c", ANNOUNCE_END, "sh", ...this.commandFor(script)],
      env: ["PATH=/usr/bin:/bin"],
      "capture-output": true,
    });
    const text = (data = ""): string => Buffer.from(data, "base64").toString().replace(/\n$/, "");
    for (let pause = 10; ; pause = Math.min(pause * 2, 200)) {
      for (let waited = 0; ends() === before && waited < 5000; waited += 20) await sleep(20);
      await sleep(pause);
      const end = await this.agent<ExecStatus>("guest-exec-status", { pid });
      if (end.exited)
        return { stdout: text(end["out-data"]), stderr: text(end["err-data"]), status: end.exitcode ?? -1 };
    }
  }

  /** Plugs a file of the host in as a USB stick whose serial number is `id`. */
  async plug(id: string, file: string, { readOnly = false, removable = true } = {}): Promise<void> {
    await this.inTurn("monitor", async (ask) => {
      const node = { driver: "raw", "node-name": `d-${id}`, "read-only": readOnly };
      await ask("blockdev-add", { ...node, file: { driver: "file", filename: file } });
      await ask("device_add", { driver: "usb-storage", id, drive: `d-${id}`, removable, serial: id });
    });
  }

  /** Pulls a stick out, with no warning to the guest. */
  async unplug(id: string): Promise<void> {
    await this.inTurn("monitor", async (ask) => {
      await ask("device_del", { id });
      // QEMU lets go of the file a moment later.
      for (let attempt = 0; attempt < 100; attempt++) {
        if (await ask("blockdev-del", { "node-name": `d-${id}` }).catch(() => sleep(50, false))) return;
      }
      throw new Error(`QEMU keeps the stick ${id}`);
    });
  }

  /** Plugs in a USB card reader, empty. Its slot has the ID "reader". */
  async plugReader(): Promise<void> {
    await this.inTurn("monitor", async (ask) => {
      await ask("device_add", { driver: "usb-bot", id: "bridge" });
      await ask("human-monitor-command", { "command-line": "drive_add 0 if=none,id=empty" });
      await ask("device_add", { driver: "scsi-hd", bus: "bridge.0", id: "reader", drive: "empty", removable: true });
      await ask("qom-set", { path: "bridge", property: "attached", value: true });
    });
  }

  async unplugReader(): Promise<void> {
    await this.inTurn("monitor", (ask) => ask("device_del", { id: "bridge" }));
  }

  /**
   * Puts a file into the optical drive, the SD slot or the card reader, or with none empties it. A locked tray passes
   * the request on to the guest, as its button would, and must then be unlocked by the guest.
   */
  async changeMedium(id: "disc" | "card" | "reader", file?: string): Promise<void> {
    const force = id !== "disc";
    const change = (ask: Ask): Promise<unknown> =>
      file ? ask("blockdev-change-medium", { id, filename: file, format: "raw", force }) : ask("eject", { id, force });
    for (let attempt = 0; ; attempt++) {
      try {
        return void (await this.inTurn("monitor", change));
      } catch (error) {
        if (attempt === 15 || !String(error).includes("locked")) throw error;
        await sleep(4000);
      }
    }
  }

  private agent<Reply>(command: string, parameters: object): Promise<Reply> {
    return this.inTurn("agent", (ask) => ask<Reply>(command, parameters));
  }

  private inTurn<Value>(peer: "agent" | "monitor", talk: (ask: Ask) => Promise<Value>): Promise<Value> {
    const reply = this.turn.then(() => this.converse(peer, talk));
    this.turn = reply.catch(() => {});
    return reply;
  }

  private async converse<Value>(
    peer: "agent" | "monitor",
    talk: (ask: Ask) => Promise<Value>,
    patience = 120_000,
  ): Promise<Value> {
    const socket = connect(`${this.folder}/${peer}`);
    try {
      await once(socket, "connect");
      const reader = createInterface(socket);
      const lines = reader[Symbol.asyncIterator]();
      socket.setTimeout(patience, () => reader.close());
      const ask: Ask = async (execute, parameters = {}) => {
        const id = Math.floor(Math.random() * 2 ** 30);
        socket.write(`${JSON.stringify({ execute, arguments: parameters, id })}\n`);
        for (let line = await lines.next(); !line.done; line = await lines.next()) {
          // Events, and answers to a client that gave up, come in between.
          if (!line.value.includes(`"id": ${id}`)) continue;
          const reply = JSON.parse(line.value);
          if (reply.error) throw new Error(`${execute}: ${reply.error.desc}`);
          return reply.return;
        }
        throw new Error(`the guest's ${peer} did not answer ${execute}`);
      };
      if (peer === "monitor") await ask("qmp_capabilities");
      return await talk(ask);
    } finally {
      socket.destroy();
    }
  }
}
