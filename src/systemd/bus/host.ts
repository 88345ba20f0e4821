import { StcError } from "../../base/error.ts";

/** Which manager to talk to. */
export interface Host {
  readonly scope: "system" | "user";
  /** Where ssh logs in, for -H. */
  readonly ssh?: { readonly destination: string; readonly port: string | undefined } | undefined;
  /** A container, as [USER@]NAME, on this machine or on the far one. */
  readonly machine?: string | undefined;
  /** Keeps ssh from asking for a password or about a host key. */
  readonly neverPrompt?: boolean;
}

/** Reads -H's [USER@]HOST[:PORT][/CONTAINER] and -M's [USER@]CONTAINER. */
export function parseHost(scope: Host["scope"], remote?: string, machine?: string): Host {
  if (remote !== undefined && machine !== undefined)
    throw new StcError("invalid-argument", "--host and --machine exclude each other");
  if (machine === "") throw new StcError("invalid-argument", "--machine needs the name of a container, or .host");
  if (remote === undefined) return { scope, machine: machine === ".host" ? undefined : machine };

  const parts = /^([^\s/]+@)?(?:\[([^\]\s]+)\]|([^\s:/@[]+))(?::(\d+))?(?:[/:]([^\s/:]+))?$/.exec(remote);
  if (!parts || remote.startsWith("-")) {
    throw new StcError("invalid-argument", `--host=${remote} is not of the form [USER@]HOST[:PORT][/CONTAINER]`);
  }
  const [, user = "", address, name, port, container] = parts;
  return { scope, ssh: { destination: user + (address ?? name), port }, machine: container };
}

/** Whether this machine's files, devices and mount table are also the manager's. */
export function isLocal(host: Host): boolean {
  return host.ssh === undefined && host.machine === undefined;
}

/** The command line that runs a program where the manager runs. */
export function commandOnHost(host: Host, argv: readonly string[]): string[] {
  if (host.machine === undefined) return throughSsh(host, argv);
  return throughSsh(host, ["systemd-run", `--machine=${host.machine}`, "--pipe", "--quiet", "--collect", ...argv]);
}

/** ssh hands its words to the far shell, so each is quoted. */
export function throughSsh({ ssh, neverPrompt }: Host, argv: readonly string[]): string[] {
  if (!ssh) return [...argv];
  const quoted = argv.map((word) => (/^[\w=@./+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`));
  return [
    "ssh",
    "-xT",
    ...(neverPrompt ? ["-oBatchMode=yes"] : []),
    ...(ssh.port ? ["-p", ssh.port] : []),
    "--",
    ssh.destination,
    ...quoted,
  ];
}
