import { normalize } from "node:path";
import { decodeBytes } from "../base/bytes.ts";
import { hasCharacter } from "../base/characters.ts";
import { StcError } from "../base/error.ts";
import { lastValue } from "../systemd/unit/mount-options.ts";

export type Protocol = "smb" | "nfs" | "ssh";

/** A directory on a server, whichever way its address was spelt. */
export interface Share {
  readonly protocol: Protocol;
  /** An IPv6 address has no brackets here. */
  readonly host: string;
  readonly port?: number | undefined;
  readonly user?: string | undefined;
  readonly domain?: string | undefined;
  /** For SMB it starts with the name of the share. For ssh, a relative one starts in the home directory. */
  readonly path: string;
}

/** The first type is the one that stc mounts with. */
export const PROTOCOLS = {
  smb: { schemes: ["smb", "cifs"], types: ["cifs", "smb3"], port: 445 },
  nfs: { schemes: ["nfs"], types: ["nfs", "nfs4"], port: 2049 },
  ssh: { schemes: ["sftp", "ssh"], types: ["fuse.sshfs", "sshfs"], port: 22 },
} as const;

const URL_FORM = /^([a-z][a-z\d+-]*):\/\/([^/]*)(.*)$/is;
const UNC_FORM = /^(?:\/\/|\\\\)([^/\\]+)([/\\].*)?$/s;
const COLON_FORM = /^(?:([^/:=]+)@)?(\[[^\]/]+\]|[^/:=@]+):(.*)$/s;

/** Undefined if `what` is no address, or if `type` is for another kind of source. Throws for a URL that is wrong. */
export function parseShare(what: string, type: string | undefined): Share | undefined {
  const asked = protocolWith("types", type);
  if (type !== undefined && !asked) return undefined;
  const [, scheme, authority = "", path = ""] = URL_FORM.exec(what) ?? [];
  const protocol = protocolWith("schemes", scheme?.toLowerCase());
  if (protocol && asked && protocol !== asked)
    throw invalid(`--type=${type} does not fit an address with ${scheme}://`);
  if (protocol) return fromUrl(protocol, authority, path);
  if (scheme && !asked)
    throw invalid(`the scheme ${scheme}:// is unknown`, "Use smb://, nfs://, sftp:// or ssh://, or give --type.");
  const [, server, inside = ""] = UNC_FORM.exec(what) ?? [];
  if (server && (asked ?? "smb") === "smb")
    return { protocol: "smb", ...parseAuthority(server, "smb"), path: inside.replaceAll("\\", "/") };
  return fromColonForm(what, asked);
}

/** The source as its mount helper takes it. The port, and SMB's user, go into options. */
export function mountSourceOf({ protocol, host, user, path }: Share): string {
  if (protocol === "smb") return `//${host}${path}`;
  return `${user === undefined ? "" : `${user}@`}${bracketed(host)}:${protocol === "nfs" ? path || "/" : path}`;
}

/** The URL of a share, which parseShare reads as the same share. */
export function addressOf({ protocol, host, port, user, domain, path }: Share): string {
  const encode = (text: string): string => text.replace(/[%/@:;\\ ]/g, encodeURIComponent);
  const login = user === undefined ? "" : `${domain === undefined ? "" : `${encode(domain)};`}${encode(user)}@`;
  const fromRoot = path.startsWith("/") ? path : protocol === "ssh" ? `/~/${path}` : `/${path}`;
  const server = `${bracketed(encode(host).replaceAll("%3A", ":"))}${port === undefined ? "" : `:${port}`}`;
  return `${PROTOCOLS[protocol].schemes[0]}://${login}${server}${fromRoot.split("/").map(encode).join("/")}`;
}

/** Adds what the options of a mount say about its server and its user. */
export function withOptionsOf(share: Share, options: readonly string[]): Share {
  const port = Number(lastValue(options, "port")) || share.port;
  if (share.protocol !== "smb") return { ...share, port };
  const user = lastValue(options, "username", "user") ?? share.user;
  return { ...share, port, user, domain: lastValue(options, "domain", "dom", "workgroup") ?? share.domain };
}

/** The same for every spelling of one directory on one server. Names are not resolved, since that could block. */
export function shareKey({ protocol, host, path }: Share): string {
  const name = (host.includes(":") && shortIpv6(host)) || host.toLowerCase().replace(/\.$/, "");
  const directory = normalize(protocol === "ssh" ? path : `/${path}`).replace(/(?<=.)\/$/, "");
  return `${protocol} ${name} ${protocol === "smb" ? directory.toLowerCase() : directory}`;
}

/** Whether an address means a mounted share. Without a user or a port, it means that share with any. */
export function namesShare(named: Share, mounted: Share): boolean {
  const userOf = ({ protocol, user }: Share): string | undefined => (protocol === "smb" ? user?.toLowerCase() : user);
  return (
    shareKey(named) === shareKey(mounted) &&
    (named.user === undefined || userOf(named) === userOf(mounted)) &&
    (named.port === undefined || named.port === portOf(mounted))
  );
}

export function portOf({ protocol, port }: Share): number {
  return port ?? PROTOCOLS[protocol].port;
}

export function protocolWith(list: "schemes" | "types", name: string | undefined): Protocol | undefined {
  return (Object.keys(PROTOCOLS) as Protocol[]).find((key) => PROTOCOLS[key][list].some((one) => one === name));
}

function fromUrl(protocol: Protocol, authority: string, encoded: string): Share {
  const path = decodePercent(encoded);
  if (hasCharacter(path, ["control"])) throw invalid("its path has a control character");
  const server = parseAuthority(authority, protocol, decodePercent);
  if (protocol === "nfs" && server.user !== undefined) throw invalid("NFS has no user to log in as");
  return { protocol, ...server, path: protocol === "ssh" ? path.replace(/^\/~(\/+|$)/, "") : path };
}

/** mount(8) takes HOST:/PATH for NFS. Only a user's name or the type says that ssh is meant. */
function fromColonForm(what: string, asked: Protocol | undefined): Share | undefined {
  const [, user, bracketedHost, path = ""] = COLON_FORM.exec(what) ?? [];
  const host = bracketedHost?.replace(/^\[(.*)\]$/, "$1");
  const protocol = asked ?? (user !== undefined ? "ssh" : path.startsWith("/") ? "nfs" : undefined);
  if (!host || !isHost(host) || !protocol || protocol === "smb" || (protocol === "nfs" && user)) return undefined;
  return { protocol, host, user: checkedName(user), path: protocol === "ssh" ? path.replace(/^~(\/+|$)/, "") : path };
}

/** [[DOMAIN;]USER@]HOST[:PORT] */
function parseAuthority(
  text: string,
  protocol: Protocol,
  decode = (part: string): string => part,
): Omit<Share, "protocol" | "path"> {
  const [, login, server = ""] = /^(?:(.*)@)?(.*)$/s.exec(text) ?? [];
  const [, inBrackets, bare, digits] = /^(?:\[(.*)\]|([^:]*))(?::(\d*))?$/s.exec(server) ?? [];
  const host = decode(inBrackets ?? bare ?? server);
  if (!isHost(host)) throw invalid(host === "" ? "its address has no host" : "its host is no name and no IP address");
  const port = digits ? Number(digits) : undefined;
  if (port !== undefined && (port < 1 || port > 65535)) throw invalid("its port is not between 1 and 65535");
  const [, domain, user = login] = (protocol === "smb" && /^(.+?)(?:[;\\]|%5c)(.+)$/is.exec(login ?? "")) || [];
  return { host, port, user: checkedName(user && decode(user)), domain: checkedName(domain && decode(domain)) };
}

/** A first "-" would pass for a flag of ssh or smbclient. */
function isHost(host: string): boolean {
  if (host.includes(":")) return shortIpv6(host) !== undefined;
  return /^(?!-)[\w.\u00a1-\uffff-]+$/.test(host);
}

/** The name becomes a mount option, where a comma would start another option. */
function checkedName(name: string | undefined): string | undefined {
  if (name && (/^-|[,"%]/.test(name) || hasCharacter(name, ["control"])))
    throw invalid("the user or domain in its address has a character that no mount option can hold");
  return name || undefined;
}

function shortIpv6(host: string): string | undefined {
  const [, address, zone = ""] = /^([\da-f:.]+)(%[\w.-]+)?$/i.exec(host) ?? [];
  return URL.canParse(`http://[${address}]`) ? new URL(`http://[${address}]`).hostname + zone : undefined;
}

function bracketed(host: string): string {
  return host.includes(":") ? `[${host}]` : host;
}

/** A percent sign without two hex digits stands for itself, as people type it. */
function decodePercent(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (run) => decodeBytes(Buffer.from(run.replaceAll("%", ""), "hex")));
}

function invalid(message: string, remedy?: string): StcError {
  return new StcError("invalid-argument", message, { remedy });
}
