import { createInterface } from "node:readline";
import { execa, type ResultPromise } from "execa";
import { Bed, quote, type Result } from "./bed.ts";
import { ensurePrograms, PROJECT } from "./host.ts";

/** Gives the manager a cgroup of its own, since it names its cgroups after its units, and removes that afterwards. */
const LAUNCH = `
  root=$(findmnt --first-only --noheadings --types cgroup2 --output TARGET) ||
    { echo 'cgroup2 is not mounted' >&2; exit 1; }
  own=$root$(sed -n 's/^0:://p' /proc/self/cgroup)/stc-test-$$
  mkdir "$own"
  trap 'find "$own" -depth -type d -delete' EXIT
  (
    echo $BASHPID >"$own/cgroup.procs"
    echo $BASHPID
    exec unshare --mount --pid --cgroup --fork --kill-child --mount-proc bash -ec "$1"
  )`;

/** Becomes PID 1 of the new namespaces. All its files are on a tmpfs that ends with it. */
const INIT = `
  mount -t tmpfs -o mode=755,size=4G tmpfs /run
  mkdir -p /run/systemd/system /run/systemd/journal /run/log/journal /run/units /run/work $XDG_RUNTIME_DIR
  # With /sys read-only systemd has no device units, and so does not wait for the udev that is not here.
  mount -o remount,bind,ro /sys
  mount -t tmpfs tmpfs /sys/fs/cgroup
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  # The machine's own journal and settings are not ours to touch.
  for folder in /var/log /etc/systemd; do mount -t tmpfs tmpfs $folder; done
  if [ ! -s /etc/machine-id ] && [ -e /etc/machine-id ]; then
    systemd-id128 new >/run/machine-id && mount --bind /run/machine-id /etc/machine-id
  fi
  printf '[Journal]\\nStorage=volatile\\nAudit=no\\nReadKMsg=no\\nRateLimitBurst=0\\n' >/etc/systemd/journald.conf
  for target in default basic; do echo '[Unit]' >/run/units/$target.target; done
  systemd=$(systemd-path systemd-util)
  $systemd/systemd-journald >/run/journald.log 2>&1 &
  until [ -S /run/systemd/journal/socket ]; do sleep 0.01; done
  SYSTEMD_LOG_TARGET=journal SYSTEMD_UNIT_PATH=$XDG_RUNTIME_DIR/systemd/transient:/run/units $systemd/systemd --user &
  until systemctl --user is-active --quiet default.target 2>/dev/null; do kill -0 $!; sleep 0.01; done
  echo ready
  # Standard input closes when our owner ends, however it ends, and the namespaces go with this process.
  read -r _ || true`;

export async function ensureManagerPrograms(): Promise<void> {
  await ensurePrograms({ systemctl: "systemd", unshare: "util-linux", "mkfs.ext4": "e2fsprogs" });
}

/**
 * A real `systemd --user` and journald in mount, PID and cgroup namespaces of their own. It starts in a moment on a
 * machine that did not boot with systemd, and really mounts. It has no udev and no automounts.
 */
export class PrivateManager extends Bed {
  protected readonly shellFiles = `${quote(import.meta.dirname)}/{strict,prelude}.sh`;

  private constructor(
    private readonly init: ResultPromise,
    /** Of the process that holds the namespaces. */
    private readonly pid: number,
    private readonly env: Readonly<Record<string, string>>,
  ) {
    super();
  }

  static async start(): Promise<PrivateManager> {
    const env = {
      PATH: `${PROJECT}/bin:${process.env.PATH}:/usr/sbin:/sbin`,
      XDG_RUNTIME_DIR: "/run/user/0",
      HOME: "/run/work",
      LANG: "C.UTF-8",
    };
    const init = execa("bash", ["-ec", LAUNCH, "bash", INIT], { env, extendEnv: false, reject: false });
    const lines = createInterface(init.stdout)[Symbol.asyncIterator]();
    const [pid, ready] = [await lines.next(), await lines.next()];
    if (ready.value === "ready") return new PrivateManager(init, Number(pid.value), env);
    throw new Error(`the private manager did not start: ${(await init).stderr}`);
  }

  protected override async bash(script: string): Promise<Result> {
    const namespaces = `/proc/${this.pid}/ns`;
    const enter = [`--mount=${namespaces}/mnt`, `--pid=${namespaces}/pid_for_children`];
    const { stdout, stderr, exitCode } = await execa("nsenter", [...enter, "bash", "-c", `cd /run/work; ${script}`], {
      env: this.env,
      extendEnv: false,
      reject: false,
      stdin: "ignore",
    });
    return { stdout, stderr, status: exitCode ?? -1 };
  }

  async stop(): Promise<void> {
    this.init.stdin?.end();
    await this.init;
  }
}
