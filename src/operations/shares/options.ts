import { StcError } from "../../base/error.ts";
import { shellWord } from "../../base/shell-word.ts";
import type { Share } from "../../formats/share-address.ts";
import { addressOf, mountSourceOf, PROTOCOLS, withOptionsOf } from "../../formats/share-address.ts";
import type { Context } from "../../jobs/context.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import { unlessGiven } from "../../systemd/unit/mount-options.ts";
/** Mounts a request by its route, once all that a share needs is in it. */
export type MountRest = (context: Context, request: MountRequest) => Promise<Outcome>;

/** With one of these, mount.cifs logs in without a password from stc. */
export const OWN_LOGIN = ["credentials", "cred", "guest", "pass", "password"];

/** Turns the address of a share into what its mount helper takes. It reads and changes nothing. */
export function asShareMount(given: MountOptions, address: Share): { share: Share; options: MountOptions } {
  const { protocol, path } = address;
  if (protocol === "smb" && /^\/*$/.test(path)) {
    throw new StcError("invalid-argument", "its address names no share", {
      remedy: `To see the shares, run: stc-mount --list ${shellWord(addressOf({ ...address, path: "" }))}`,
    });
  }
  const share = withOptionsOf(address, given.options);
  for (const part of ["user", "domain", "port"] as const) {
    if (address[part] !== undefined && address[part] !== share[part])
      throw new StcError("invalid-argument", `its address and its options differ in the ${part}`);
  }
  const what = mountSourceOf(address);
  // Whoever writes the helper's own form together with its type gets the helper's own defaults.
  const defaults = given.type !== undefined && what === given.what ? [] : defaultOptions(given, share);
  const options = [...defaults, ...addressOptions(address, given.options), ...given.options];
  return { share, options: { ...given, what, type: given.type ?? PROTOCOLS[protocol].types[0], options } };
}

function addressOptions({ protocol, user, domain, port }: Share, given: readonly string[]): string[] {
  const isUsualPort = port === undefined || port === PROTOCOLS[protocol].port;
  return [
    ...(protocol === "smb" && user ? unlessGiven(given, `username=${user}`, "user") : []),
    ...(domain ? unlessGiven(given, `domain=${domain}`, "dom", "workgroup") : []),
    ...(isUsualPort ? [] : unlessGiven(given, `port=${port}`)),
  ];
}

function defaultOptions({ options, owner, properties }: MountOptions, { protocol, user }: Share): string[] {
  // mount.cifs would ask for root's password, where nobody sees the question.
  if (protocol === "smb") return user || properties?.length ? [] : unlessGiven(options, "guest", "sec", ...OWN_LOGIN);
  if (protocol === "nfs") return [];
  return [
    // A unit has no terminal for ssh's questions. reconnect and the keep-alive bring the mount back after an outage.
    ...unlessGiven(options, "BatchMode=yes", "password_stdin"),
    ...["reconnect", "ServerAliveInterval=15"].flatMap((option) => unlessGiven(options, option)),
    // FUSE lets in only the user who has mounted it. With both, the files' own modes decide.
    ...(owner === undefined ? [] : ["allow_other", "default_permissions"].flatMap((one) => unlessGiven(options, one))),
  ];
}
