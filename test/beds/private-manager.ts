import { once } from "node:events";
import { execa, type ResultPromise } from "execa";
import { Bed, type Result } from "./bed.ts";
import { ensurePrograms, PROJECT } from "./host.ts";

/** Becomes PID 1 of the new namespaces. All its files are on a tmpfs that ends with it. */
const INIT = `
  mount -t tmpfs -o mode=755,size=4G tmpfs /run
  mkdir -p /run/systemd/system /run/systemd/journal /run/log/journal /run/units /run/work $XDG_RUNTIME_DIR
  # With /sys read-only systemd has no device units, and so does not wait for the udev that is not here.
  mount -o remount,bind,ro /sys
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
  private constructor(
    private readonly init: ResultPromise,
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
    const flags = ["--mount", "--pid", "--cgroup", "--fork", "--kill-child", "--mount-proc"];
    const init = execa("unshare", [...flags, "bash", "-ec", INIT], { env, extendEnv: false, reject: false });
    const failed = init.then(({ stderr }) => new Error(`the private manager did not start: ${stderr}`));
    const first = await Promise.race([once(init.stdout, "data"), failed]);
    if (first instanceof Error) throw first;
    return new PrivateManager(init, env);
  }

  protected override async bash(script: string): Promise<Result> {
    const namespaces = `/proc/${this.init.pid}/ns`;
    const enter = [`--mount=${namespaces}/mnt`, `--pid=${namespaces}/pid_for_children`];
    const { stdout, stderr, exitCode } = await execa("nsenter", [...enter, "bash", "-ec", `cd /run/work\n${script}`], {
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
