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

/** As systemd has it: such a source gets a device unit. */
export function isDevicePath(path: string): boolean {
  return path.startsWith("/dev/") && !path.startsWith("/dev/shm/");
}
