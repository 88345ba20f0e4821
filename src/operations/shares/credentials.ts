import { basename, dirname } from "node:path";
import type { Share } from "../../formats/share-address.ts";
import { portOf, shareKey } from "../../formats/share-address.ts";
import { KEY_FOLDER } from "../../layers/key-unit.ts";
import { digest } from "../../layers/snapshot-store.ts";
import { hasOwnName } from "../../probe/credentials.ts";
import { lastValue } from "../../systemd/unit/mount-options.ts";
// The credentials files that stc writes for mount.cifs. Their folders and names are a stored format.

/** Holds those that --persist keeps. All others lie beside the keys in /run, and a unit removes each with its mount. */
export const KEPT_CREDENTIALS = "/etc/stc/credentials";

/** It follows from the mount point, the share and the user, so that no two mounts have the same. */
export function credentialsName(place: string, share: Share): string {
  const { user, domain } = share;
  return `smb-${digest(JSON.stringify([place, shareKey(share), portOf(share), domain, user])).slice(0, 16)}`;
}

/** The file among the options of a mount or a line, if it is one of stc's. */
export function ownCredentials(options: readonly string[]): string | undefined {
  const path = lastValue(options, "credentials") ?? "";
  return [KEY_FOLDER, KEPT_CREDENTIALS].includes(dirname(path)) && hasOwnName(path) ? path : undefined;
}

export function credentialsText({ user }: Share, password: Buffer): Buffer {
  return Buffer.concat([Buffer.from(`username=${user}\npassword=`), password, Buffer.from("\n")]);
}

/** The option of a mount as its line has it, where a password must outlast /run. */
export function keptOption(option: string): string {
  const path = ownCredentials([option]);
  return path ? `credentials=${KEPT_CREDENTIALS}/${basename(path)}` : option;
}
