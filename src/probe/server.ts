import { connect } from "node:net";
import { encodeBytes } from "../base/bytes.ts";
import { runProgram } from "../base/run.ts";
import type { Share } from "../formats/share-address.ts";
import { portOf } from "../formats/share-address.ts";
import { readText } from "./files.ts";

// Questions to the server of a share, through the system's own clients.

const CONNECT_SECONDS = 5;
const ANSWER_MILLISECONDS = 20_000;

export type Reach = "open" | "closed" | "unknown-host";

/** A share that a server offers. For NFS, the comment names the clients that may mount it. */
export interface Offer {
  readonly path: string;
  readonly comment: string;
}

/** Without `offers` the server gave no list, and `words` say why. */
export interface Listing {
  readonly offers?: readonly Offer[];
  readonly words: readonly string[];
}

/** Whether a TCP port takes a connection. */
export function reach(host: string, port: number): Promise<Reach> {
  return new Promise((resolve) => {
    const socket = connect({ host, port, timeout: CONNECT_SECONDS * 1000, autoSelectFamily: true });
    const end = (result: Reach): void => {
      socket.destroy();
      resolve(result);
    };
    socket.on("connect", () => end("open")).on("timeout", () => end("closed"));
    socket.on("error", (error: NodeJS.ErrnoException) =>
      end(error.syscall === "getaddrinfo" ? "unknown-host" : "closed"),
    );
  });
}

/** Without a user it logs in as a guest. */
export async function listSmbShares(share: Share, password: Uint8Array | undefined): Promise<Listing> {
  const { host, user = "", domain } = share;
  const argv = [
    ...["smbclient", "--grepable", `--list=${host}`, `--port=${portOf(share)}`, `--user=${user}`],
    ...(password ? [] : ["--no-pass"]),
    ...(domain === undefined ? [] : [`--workgroup=${domain}`]),
  ];
  const env = password && { PASSWD_FD: "0" };
  const { stdout, stderr, exitCode } = await runProgram(argv, { timeout: ANSWER_MILLISECONDS, input: password, env });
  const offers = [...stdout.matchAll(/^Disk\|([^|\n]+)\|(.*)$/gm)].map(([, name, comment = ""]) => ({
    path: `/${name}`,
    comment,
  }));
  return exitCode === 0 ? { offers, words: [] } : { words: linesOf(`${stdout}\n${stderr}`) };
}

/** The same for the login of a mount. smbclient can read a credentials file too, but drops the spaces around a password. */
export function listSmbSharesAs(share: Share, credentials: string | undefined): Promise<Listing> {
  const text = (credentials && readText(credentials)) || "";
  const value = (key: string): string | undefined => new RegExp(`^\\s*${key}\\w*=(.*)$`, "im").exec(text)?.[1];
  const password = value("pass");
  const login = { ...share, user: share.user ?? value("user"), domain: share.domain ?? value("dom") };
  return listSmbShares(login, password === undefined ? undefined : encodeBytes(password));
}

/** It asks the MOUNT service, which a server for NFS 4 alone does not have. */
export async function listNfsExports({ host }: Share): Promise<Listing> {
  const argv = ["showmount", "--exports", "--no-headers", host];
  const { stdout, stderr, exitCode } = await runProgram(argv, { timeout: ANSWER_MILLISECONDS });
  const offers = [...stdout.matchAll(/^(\/.*?) +(\S+)$/gm)].map(([, path = "", comment = ""]) => ({ path, comment }));
  return exitCode === 0 ? { offers, words: [] } : { words: linesOf(stderr) };
}

/** What ssh says when it logs in as sshfs would. sshfs itself throws those words away. */
export async function sshWords(share: Share, options: readonly string[]): Promise<string[]> {
  const settings = ["BatchMode=yes", `ConnectTimeout=${CONNECT_SECONDS}`].flatMap((one) => ["-o", one]);
  const argv = ["ssh", ...settings, ...sshArguments(share, options, ["-s"]), "sftp"];
  return linesOf((await runProgram(argv, { timeout: ANSWER_MILLISECONDS })).stderr);
}

/** The arguments with which ssh reaches the server of a share. sshfs hands it the options that ssh_config(5) names. */
export function sshArguments({ user, host, port }: Share, options: readonly string[], flags: string[] = []): string[] {
  const own = options.filter((option) => /^[A-Z][a-z]\w+=/.test(option) && !/^(BatchMode|ServerAlive)/.test(option));
  return [
    ...own.flatMap((option) => ["-o", option]),
    ...(port === undefined ? [] : ["-p", `${port}`]),
    ...flags,
    user === undefined ? host : `${user}@${host}`,
  ];
}

function linesOf(text: string): string[] {
  return text.split(/\r?\n/).filter((line) => line.trim() !== "");
}
