import { StcError } from "../base/error.ts";
import { installRemedy } from "../base/packages.ts";
import { findProgram } from "../base/run.ts";
import { shellWord } from "../base/shell-word.ts";
import type { Share } from "../formats/share-address.ts";
import { addressOf, PROTOCOLS, portOf } from "../formats/share-address.ts";
import type { Offer } from "../probe/server.ts";
import { fileSystem } from "../systemd/unit/file-systems.ts";

// One error for each cause for which a share cannot be mounted or listed. `details` are the words of the helper.

type Details = readonly string[];

export function missingHelperError({ protocol }: Share, details: Details = []): StcError | undefined {
  const [type] = PROTOCOLS[protocol].types;
  const helper = protocol === "ssh" ? "sshfs" : `mount.${type}`;
  if (findProgram(helper)) return undefined;
  const remedy = installRemedy(helper, fileSystem(type)?.helperPackage);
  return new StcError("not-installed", `its mount helper, ${helper}, is not installed`, { details, remedy });
}

export function unknownHostError({ host }: Share, details: Details = []): StcError {
  const remedy = "Check its spelling, or give the server's IP address.";
  return new StcError("unknown-host", `the name ${host} does not resolve`, { details, remedy });
}

export function unreachableError(share: Share, details: Details = []): StcError {
  const service = { smb: "SMB", nfs: "NFS", ssh: "ssh" }[share.protocol];
  return new StcError("unreachable", `the server ${share.host} does not answer on port ${portOf(share)}`, {
    details,
    remedy: `Check that it is switched on and serves ${service}. With -A, a share is mounted whenever its server is there.`,
  });
}

export function versionError({ protocol, host }: Share, details: Details): StcError {
  const remedy = {
    smb: "Turn on SMB 3 on the server, or name its version with -o vers=. An old one needs vers=2.0, or the unsafe vers=1.0.",
    nfs: "Name a version that it has, as in -o vers=3 or -o vers=4.1.",
    ssh: "Turn on SFTP on the server, or allow one of its algorithms in ssh_config(5).",
  }[protocol];
  return new StcError("wrong-version", `the server ${host} speaks another version of the protocol`, {
    details,
    remedy,
  });
}

export function loginError(share: Share, hasLogin: boolean, details: Details): StcError {
  const { host, user } = share;
  if (!hasLogin) {
    const remedy = `Name a user, as in ${shellWord(addressOf({ ...share, user: "USER" }))}`;
    return new StcError("no-key", `the server ${host} lets no guest in`, { details, remedy });
  }
  const message = `the server ${host} has refused the user name or the password${user ? ` of ${user}` : ""}`;
  return new StcError("wrong-key", message, {
    details,
    remedy: "Check both. The user of a domain is written DOMAIN;USER, in quotes for the shell.",
  });
}

export function deniedError({ protocol, host, path, user }: Share, details: Details): StcError {
  const who = protocol === "nfs" ? "this machine" : (user ?? "this user");
  return new StcError("permission-denied", `the server ${host} does not let ${who} mount ${path || "that"}`, {
    details,
    remedy: `Allow it in the server's ${protocol === "nfs" ? "exports" : "settings for that directory"}.`,
  });
}

export function noDirectoryError({ host, path }: Share, details: Details): StcError {
  const remedy = "Mount the directory above it, and look there.";
  return new StcError("not-found", `the server ${host} has no directory ${path}`, { details, remedy });
}

/** `offers` are undefined if the server has not listed its shares. */
export function noShareError(share: Share, offers: readonly Offer[] | undefined, details: Details): StcError {
  const { protocol, host, path } = share;
  const name = protocol === "smb" ? `share ${path.split("/")[1]}` : `export ${path}`;
  const list = `To see what it has, run: stc-mount --list ${shellWord(addressOf({ ...share, path: "" }))}`;
  return new StcError("not-found", `the server ${host} has no ${name}`, {
    details: offers?.length ? offers.map((offer) => addressOf({ ...share, path: offer.path })) : details,
    remedy: offers?.length ? "Give one of these." : offers ? "It lists none: share a directory there first." : list,
  });
}

/** `target` are ssh's arguments for that server. */
export function hostKeyError({ host }: Share, target: readonly string[], words: Details): StcError {
  const login = ["ssh", ...target, "true"].map(shellWord).join(" ");
  if (words.some((line) => /IDENTIFICATION HAS CHANGED|has changed/.test(line))) {
    return new StcError("untrusted", `the host key of ${host} is not the one that ssh knows`, {
      remedy: `Another machine may be answering in its place. To see ssh's warning, run as root: ${login}`,
    });
  }
  return new StcError("untrusted", `ssh does not know the host key of ${host}`, {
    remedy: `To compare its fingerprint and accept it, run as root: ${login}`,
  });
}

export function sshLoginError({ host, user = "root" }: Share, target: readonly string[], details: Details): StcError {
  return new StcError("wrong-key", `the server ${host} has accepted no ssh key for ${user}`, {
    details,
    remedy: `A mount unit cannot type a password. Name a key with -o IdentityFile=, or run as root: ${["ssh-copy-id", ...target].map(shellWord).join(" ")}`,
  });
}
