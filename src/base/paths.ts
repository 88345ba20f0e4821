/** Whether a normalised absolute path lies strictly below another. */
export function isBelow(path: string, folder: string): boolean {
  return path !== folder && path.startsWith(folder === "/" ? "/" : `${folder}/`);
}

export function isAtOrBelow(path: string, folder: string): boolean {
  return path === folder || isBelow(path, folder);
}

/** The folders above an absolute path, nearest first, without the root. */
export function ancestorsOf(path: string): string[] {
  const parent = path.slice(0, Math.max(0, path.lastIndexOf("/")));
  return parent === "" ? [] : [parent, ...ancestorsOf(parent)];
}

/** Whether a path can be the node of a device. /dev/shm holds ordinary files. */
export function isDevicePath(path: string): boolean {
  return path.startsWith("/dev/") && !path.startsWith("/dev/shm/");
}

/** systemd waits for a device unit for any What= below /dev, also for a file. It does not through this link to "/". */
export const ROOT_LINK = "/proc/self/root";

export function withoutRootLink(path: string): string {
  return path.startsWith(`${ROOT_LINK}/dev/`) ? path.slice(ROOT_LINK.length) : path;
}

/** Holds the mounts that only serve another mount, or one command. */
export const PRIVATE_MOUNTS = "/run/stc/mounts";

/** Ends the name of a file while it is written, before it is renamed into its place. */
export const FRESH_SUFFIX = ".stc-new";
