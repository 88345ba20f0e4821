import { resolve } from "node:path";
import { StcError } from "../base/error.ts";
import { isAtOrBelow } from "../base/paths.ts";
import { findProgram } from "../base/run.ts";
import type { Share } from "../formats/share-address.ts";
import { portOf } from "../formats/share-address.ts";
import { credentialsFlaw } from "../probe/credentials.ts";
import type { Offer } from "../probe/server.ts";
import { listNfsExports, listSmbSharesAs, reach, sshArguments, sshWords } from "../probe/server.ts";
import { lastValue } from "../systemd/unit/mount-options.ts";
import { BAD_OPTION } from "./remedies.ts";
import {
  deniedError,
  hostKeyError,
  loginError,
  missingHelperError,
  noDirectoryError,
  noShareError,
  sshLoginError,
  unknownHostError,
  unreachableError,
  versionError,
} from "./share-errors.ts";

// The mount helpers have one exit status for nearly every failure, so their words and the kernel's tell the cause.
// Where these do not, the server is asked.

const ALWAYS_SAID = /^Refer to the mount.cifs|CIFS: (Attempting to mount|No dialect specified|enabling force)/;

/** A mount of a share that has failed on this machine. */
interface Failure {
  readonly share: Share;
  readonly options: readonly string[];
  readonly words: readonly string[];
  says(pattern: RegExp): boolean;
}

/** Undefined if the cause is none of those that a share has. */
export async function explainShare(
  share: Share,
  options: readonly string[],
  logged: readonly string[],
): Promise<StcError | undefined> {
  const words = logged.filter((line) => !ALWAYS_SAID.test(line));
  const says = (pattern: RegExp): boolean => words.some((line) => pattern.test(line));
  const missing = missingHelperError(share, words);
  if (missing) return missing;
  if (share.protocol === "smb" && share.path.includes(",") && says(/Unknown parameter|error\(22\)/))
    return new StcError("unsupported", "its path has a comma, which mount.cifs cannot pass to the kernel", {
      remedy: "Mount the directory above that name, or rename it on the server.",
    });
  if (says(BAD_OPTION)) return undefined;
  const explain = { smb: explainSmb, nfs: explainNfs, ssh: explainSsh }[share.protocol];
  return explain({ share, options, words, says });
}

async function explainSmb({ share, options, words, says }: Failure): Promise<StcError | undefined> {
  const credentials = lastValue(options, "credentials", "cred");
  const list = async (): Promise<readonly Offer[] | undefined> =>
    findProgram("smbclient") ? (await listSmbSharesAs(share, credentials)).offers : undefined;
  if (says(/could not resolve address/)) return unknownHostError(share, words);
  // Without a user or a password from the file, mount.cifs asks for one or sends none, and fails in other ways.
  const flaw = credentials && !says(/error\((2|6|95|11\d)\)/) && credentialsFlaw(credentials);
  if (flaw)
    return new StcError("wrong-key", `the login has failed, and its credentials file has a flaw: ${flaw}`, {
      details: words,
      remedy: "Save it as plain lines of username=NAME and password=WORD, in UTF-8 with Unix line ends.",
    });
  if (says(/error\(95\)|Dialect not supported/)) return versionError(share, words);
  if (says(/mount error\(13\)/)) {
    const hasLogin = (credentials ?? share.user) !== undefined;
    // The kernel logs a refused login unless there were many. Only then is it tried again, which may count against the user.
    const isLoggedIn = hasLogin && !says(/SessSetup|LOGON_FAILURE/) && (await list()) !== undefined;
    return isLoggedIn ? deniedError(share, words) : loginError(share, hasLogin, words);
  }
  if (says(/mount error\((2|6)\)/)) {
    const offers = await list();
    const [, name = "", directory] = share.path.toLowerCase().split(/\/+/);
    const isThere = offers?.some(({ path }) => path.toLowerCase() === `/${name}`) ?? !says(/BAD_NETWORK_NAME/);
    return directory && isThere ? noDirectoryError(share, words) : noShareError(share, offers, words);
  }
  if (says(/error \d+ .* opening credential file/)) return undefined;
  // A server that knows none of the versions on offer may also just hang up.
  const unreached = await reachError({ ...share, host: lastValue(options, "ip", "addr") ?? share.host }, words);
  return unreached ?? (says(/mount error\((112|104|11)\)/) ? versionError(share, words) : undefined);
}

async function explainNfs({ share, words, says }: Failure): Promise<StcError | undefined> {
  if (says(/Failed to resolve server/)) return unknownHostError(share, words);
  if (says(/Protocol not supported|version or transport protocol is not supported/)) return versionError(share, words);
  if (!says(/access denied by server|No such file or directory|Operation not permitted/))
    return reachError(share, words);
  const { offers } = findProgram("showmount") ? await listNfsExports(share) : {};
  const wanted = resolve("/", share.path);
  const holder = offers?.findLast(({ path }) => isAtOrBelow(wanted, path));
  if (!holder && (offers || says(/No such file/))) return noShareError(share, offers, words);
  // NFS 4 hides an export from a client that may not mount it.
  return holder?.path !== wanted && says(/No such file/) ? noDirectoryError(share, words) : deniedError(share, words);
}

async function explainSsh({ share, options, words, says }: Failure): Promise<StcError | undefined> {
  if (says(/^[^ ]+:.*: No such file or directory/)) return noDirectoryError(share, words);
  const told = findProgram("ssh") ? await sshWords(share, options) : [];
  const sshSays = (pattern: RegExp): boolean => told.some((line) => pattern.test(line));
  const target = sshArguments(share, options);
  if (sshSays(/Host key verification failed/)) return hostKeyError(share, target, told);
  if (sshSays(/Permission denied \(/)) return sshLoginError(share, target, told);
  if (sshSays(/Could not resolve hostname/)) return unknownHostError(share, told);
  if (sshSays(/connect to host|banner exchange/)) return unreachableError(share, told);
  if (sshSays(/Unable to negotiate|major versions differ|subsystem request failed/)) return versionError(share, told);
  return says(/Permission denied/) ? deniedError(share, words) : undefined;
}

/** Undefined if the server takes a connection. */
export async function reachError(share: Share, words: readonly string[] = []): Promise<StcError | undefined> {
  const found = await reach(share.host, portOf(share));
  if (found === "open") return undefined;
  return found === "closed" ? unreachableError(share, words) : unknownHostError(share, words);
}
