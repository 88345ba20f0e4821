import { dirname } from "node:path";
import { StcError } from "../../base/error.ts";
import { isAtOrBelow, isBelow } from "../../base/paths.ts";
import { requireProgram, SYSTEM_FOLDERS } from "../../base/run.ts";
import type { Context } from "../../jobs/context.ts";
import { holdUnit } from "../../jobs/hold.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { stopUnit } from "../../jobs/release.ts";
import { submit } from "../../jobs/submit.ts";
import { cleanUpOrWarn } from "../../jobs/undo.ts";
import { statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import { withDevicesBelow } from "../../probe/related-devices.ts";
import { isTemporary } from "../../probe/snapshots.ts";
import { commandSetting } from "../../systemd/unit/setting.ts";
import { requireRunnable } from "./architecture.ts";
import type { Launch } from "./command.ts";
import type { SpaceShare } from "./space.ts";

export interface ChrootRequest {
  readonly command: readonly string[];
  /** Whether nothing that the command does may reach a real disk or the firmware's variables. */
  readonly isRehearsal: boolean;
}

/**
 * Runs in a mount namespace of its own, which ends with the command and passes no mount back. /run is new, so that no
 * script of a package reaches this machine's services. Arguments: the root; its /dev, /proc, /sys and /run; its
 * resolv.conf, or nothing; "rw" or "ro"; for "ro", the devices that may be handed over; and the command.
 */
const ENTER = `
  root=$1 dev=$2 proc=$3 sys=$4 run=$5 resolver=$6 access=$7 devices=$8;
  shift 8;
  trap 'exit 125' EXIT;
  set -e;
  bind() { mount --no-canonicalize --mkdir --bind --options "$1" -- "$2" "$3"; };
  mount --types proc --options nosuid,nodev,noexec proc "$proc";
  bind "$access" /sys "$sys";
  [ ! -d /sys/firmware/efi/efivars ] || bind "$access" /sys/firmware/efi/efivars "$sys/firmware/efi/efivars";
  mount --types tmpfs --options nosuid,nodev,mode=755 tmpfs "$run";
  mkdir --mode=1777 "$run/lock";
  if [ "$access" = rw ]; then
    mount --rbind /dev "$dev";
    [ ! -d /run/udev ] || bind ro /run/udev "$run/udev";
    [ ! -d /run/lock/lvm ] || bind rw /run/lock/lvm "$run/lock/lvm";
  else
    mount --types tmpfs --options nosuid,mode=755 tmpfs "$dev";
    (cd /dev; cp --archive --parents null zero full random urandom tty ptmx fd stdin stdout stderr $devices "$dev");
    bind rw /dev/pts "$dev/pts";
    mkdir --mode=1777 "$dev/shm";
    [ ! -d /run/udev/data ] || bind ro /run/udev/data "$run/udev/data";
  fi;
  case $resolver in
    "") ;;
    "$run"/*) install -D --mode=644 /etc/resolv.conf "$resolver" ;;
    *) install --mode=644 /etc/resolv.conf "$run/stc-resolv.conf"; mount --bind "$run/stc-resolv.conf" "$resolver" ;;
  esac;
  exec chroot "$root" "$@"
`;

const API_DIRECTORIES = ["/dev", "/proc", "/sys", "/run"];
const RESOLVER = "/etc/resolv.conf";

/** Gives `run` the command line that runs a command inside the system which is mounted at the share's place. */
export async function inChroot<Result>(
  context: Context,
  share: SpaceShare,
  { command, isRehearsal }: ChrootRequest,
  run: (launch: Launch) => Promise<Result>,
): Promise<Result> {
  const root = share.where;
  const directories = API_DIRECTORIES.map((path) => resolveInside(root, path));
  const missing = API_DIRECTORIES.filter((_path, index) => !statPath(directories[index] ?? "")?.isDirectory());
  if (missing.length > 0)
    throw new StcError("not-found", `the system has no directory ${missing.join(" and no ")}`, {
      remedy: "Make it with stc run --tree, which starts the command outside the system.",
    });
  await requireRunnable(root);
  const shell = ["/bin/bash"].find((path) => statPath(resolveInside(root, path))) ?? "/bin/sh";
  const devices = isRehearsal ? snapshotNodes(context, root) : [];

  return withResolver(context, share, (resolver) =>
    run({
      argv: [
        ...[requireProgram("unshare"), "--mount", "--propagation=slave", "sh", "-c", ENTER, "stc run"],
        ...[root, ...directories, resolver, isRehearsal ? "ro" : "rw", devices.join(" ")],
        ...(command.length > 0 ? command : [shell]),
      ],
      directory: root,
      variables: { STC_WHERE: "/", SHELL: shell, PATH: SYSTEM_FOLDERS.join(":") },
    }),
  );
}

/** The nodes and links, below /dev, of the devices in the snapshots that the tree is mounted from. */
function snapshotNodes(context: Context, root: string): string[] {
  const mounts = readMounts(context).all.filter(({ where }) => isAtOrBelow(where, root));
  const devices = withDevicesBelow(mounts.flatMap((record) => record.devices)).filter(isTemporary);
  return [...new Set(devices.flatMap(({ node, path }) => [node, path]))].map((path) => path.slice("/dev/".length));
}

/**
 * Gives `use` the file that this machine's resolv.conf is to cover, or "" for none. Only a file can be covered, so a
 * system that has none gets an empty one for this while. A unit removes that, also if this process is killed.
 */
async function withResolver<Result>(
  context: Context,
  { where: root, space }: SpaceShare,
  use: (path: string) => Promise<Result>,
): Promise<Result> {
  if (!statPath(RESOLVER)) return use("");
  const path = resolveInside(root, RESOLVER);
  if (statPath(path)?.isFile() || isBelow(path, resolveInside(root, "/run"))) return use(path);
  const isWritable = !readMounts(context).table.entryHolding(path)?.options.includes("ro");
  if (statPath(path) || !statPath(dirname(path)) || !isWritable) {
    context.report.warn(`names do not resolve in the system, since it has no ${RESOLVER} and cannot be given one`);
    return use("");
  }
  const plain = holdUnit([space]);
  const settings = [
    ...plain.settings,
    commandSetting("ExecStartPre", ["touch", "--", path]),
    commandSetting("ExecStopPost", ["find", path, "-maxdepth", "0", "-type", "f", "-empty", "-delete"], {
      ignoreFailure: true,
    }),
  ];
  await submit(context, [{ ...plain, settings }]);
  return use(path).finally(() => cleanUpOrWarn(context, (later) => stopUnit(later, plain.name)));
}
