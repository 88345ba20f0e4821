import type { Command, MountTarget } from "../sequences/command.ts";

/** A command to be disturbed at each of its steps, in the world of the generated sequences. */
export interface Scenario {
  readonly name: string;
  /** Runs once, before the first `prepare`. */
  readonly fixture?: string;
  /** Leads to the state in which the command starts, from a fresh guest or from the end of `cleanUp`. */
  readonly prepare?: string;
  readonly command: Command;
  /** Leads back from the end of an undisturbed run. */
  readonly cleanUp: string;
}

const SHARE = "smb://alice@127.0.0.1/files";
const KEY = "--key-file=/work/key";

function mounting(line: string, source: string, more: Partial<MountTarget> = {}): Command {
  return { words: line.split(" "), targets: [{ kind: "mount", where: "/mnt/a", source, options: [], ...more }] };
}

function unmounting(line: string, more: { recursive?: boolean; forget?: boolean }): Command {
  return { words: line.split(" "), targets: [{ kind: "unmount", where: "/mnt/a", ...more }] };
}

export const MOUNTING: readonly Scenario[] = [
  {
    name: "a plain mount",
    command: mounting("stc-mount /dev/loop41 /mnt/a", "clean.img"),
    cleanUp: "stc-umount /mnt/a",
  },
  {
    name: "a stack",
    command: mounting(`stc-mount --ephemeral ${KEY} /work/safe.img /mnt/a`, "safe.img", { protection: "ephemeral" }),
    cleanUp: "stc-umount /mnt/a",
  },
  {
    name: "--tree",
    fixture: "sweep_system",
    command: mounting("stc-mount --tree /work/photos.img /mnt/a", "photos.img", { isTree: true }),
    cleanUp: "stc-umount /mnt/a",
  },
  {
    name: "a share with a password",
    command: mounting(`stc-mount ${KEY} ${SHARE} /mnt/a`, "cifs"),
    cleanUp: "stc-umount /mnt/a",
  },
];

export const TAKING_DOWN: readonly Scenario[] = [
  {
    name: "--replace with a service",
    prepare: `
      stc-mount /dev/loop41 /mnt/a
      systemctl start needs@mnt-a
    `,
    command: mounting("stc-mount --replace /work/photos.img /mnt/a", "photos.img", { replace: true }),
    cleanUp: "stc-umount /mnt/a",
  },
  {
    name: "restart of a volume with a service",
    prepare: `
      stc-mount ${KEY} /dev/loop44 /mnt/a
      systemctl start needs@mnt-a
    `,
    command: mounting("stc restart /mnt/a", "vault.img", { isRestart: true }),
    cleanUp: "stc-umount /mnt/a",
  },
  {
    name: "-R with a tmpfs and a service",
    prepare: `
      stc-mount /dev/loop41 /mnt/a
      stc-mount -t tmpfs tmpfs /mnt/a/in
      echo text >/mnt/a/in/note-1
      systemctl start needs@mnt-a
    `,
    command: unmounting("stc-umount -R /mnt/a", { recursive: true }),
    cleanUp: "",
  },
];

export const PERSISTING: readonly Scenario[] = [
  {
    name: "--persist of a share with a password",
    command: mounting(`stc-mount --persist -A ${KEY} ${SHARE} /mnt/a`, "cifs", { persist: true, automount: true }),
    cleanUp: "stc-umount --forget /mnt/a",
  },
  {
    name: "--persist of a volume",
    command: mounting(`stc-mount --persist ${KEY} /dev/loop44 /mnt/a`, "vault.img", { persist: true }),
    cleanUp: "stc-umount --forget /mnt/a",
  },
];

export const FORGETTING: readonly Scenario[] = [
  {
    name: "--forget of a share with a password",
    prepare: `stc-mount --persist -A ${KEY} ${SHARE} /mnt/a`,
    command: unmounting("stc-umount --forget /mnt/a", { forget: true }),
    cleanUp: "",
  },
  {
    name: "--forget of a tmpfs",
    prepare: `
      stc-mount --persist -t tmpfs tmpfs /mnt/a
      echo text >/mnt/a/note-1
    `,
    command: unmounting("stc-umount --forget /mnt/a", { forget: true }),
    cleanUp: "",
  },
];

function running(line: string, source: string): Command {
  return { words: line.split(" "), targets: [], runsIn: { kind: "mount", where: "/mnt/a", source, options: [] } };
}

export const RUNNING: readonly Scenario[] = [
  {
    name: "stc run on a volume",
    command: running(`stc run ${KEY} /dev/loop44 /mnt/a`, "vault.img"),
    cleanUp: "",
  },
  {
    name: "stc run on a kept volume",
    fixture: `stc-mount --persist -o noauto ${KEY} /dev/loop44 /mnt/a; stc-umount /mnt/a`,
    command: running("stc run /mnt/a", "vault.img"),
    cleanUp: "",
  },
];
