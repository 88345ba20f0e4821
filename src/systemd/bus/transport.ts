import { spawn } from "node:child_process";
import { connect } from "node:net";
import { isatty } from "node:tty";
import { describeError, errnoName, StcError } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import { requireProgram } from "../../base/run.ts";
import { trace } from "../../base/trace.ts";
import { type Host, isLocal, throughSsh } from "./host.ts";

/** A byte stream to the manager. */
export interface Transport {
  readonly name: string;
  /** Straight to the manager, with no bus between: no Hello and no match rules. */
  readonly direct: boolean;
  /** Whether a person may have to type a password before the first byte comes. */
  readonly mayPrompt: boolean;
  listen(onData: (chunk: Buffer) => void, onEnd: (details: string[]) => void): void;
  write(data: Buffer): void;
  close(): void;
}

interface Address {
  readonly path: string;
  readonly direct: boolean;
}

const READ_BYTES = 65_536;

export async function openTransport(host: Host): Promise<Transport> {
  if (!isLocal(host)) return openBridge(host);
  const details: string[] = [];
  let absent = true;
  for (const address of host.scope === "user" ? userAddresses() : systemAddresses()) {
    try {
      return await openSocket(address);
    } catch (error) {
      details.push(`${address.path}: ${describeError(error)}`);
      absent &&= errnoName(error) === "ENOENT";
    }
  }
  const remedy =
    host.scope === "user"
      ? "Log in as this user, so that the user manager runs and XDG_RUNTIME_DIR is set."
      : "This machine must be booted with systemd; --dry-run and --list work without it.";
  const manager = host.scope === "user" ? "systemd's user manager" : "systemd";
  throw new StcError("no-manager", absent ? `${manager} is not running` : `cannot connect to ${manager}`, {
    details,
    remedy,
  });
}

function systemAddresses(): Address[] {
  const chosen = process.env.DBUS_SYSTEM_BUS_ADDRESS;
  if (chosen) return busAddresses(chosen);
  const bus = { path: "/run/dbus/system_bus_socket", direct: false };
  return isRoot() ? [{ path: "/run/systemd/private", direct: true }, bus] : [bus];
}

function userAddresses(): Address[] {
  const { XDG_RUNTIME_DIR: runtime, DBUS_SESSION_BUS_ADDRESS: chosen } = process.env;
  const direct = runtime ? [{ path: `${runtime}/systemd/private`, direct: true }] : [];
  if (chosen) return [...direct, ...busAddresses(chosen)];
  return runtime ? [...direct, { path: `${runtime}/bus`, direct: false }] : [];
}

/** Node 20 pads an abstract socket's name with NULs, so only sockets with a path can be reached. */
function busAddresses(list: string): Address[] {
  return list.split(";").flatMap((address) => {
    const path = /^unix:(?:.*,)?path=([^,]+)/.exec(address)?.[1];
    return path ? [{ path: unescape(path), direct: false }] : [];
  });
}

/** Node compiles its stream code as it goes, which onread and end() need less of than "data" events and destroy(). */
function openSocket({ path, direct }: Address): Promise<Transport> {
  let receive = (_chunk: Buffer): void => {};
  const callback = (length: number, bytes: Uint8Array): boolean => {
    receive(Buffer.from(bytes.subarray(0, length)));
    return true;
  };
  return new Promise((resolve, reject) => {
    const socket = connect({ path, onread: { buffer: Buffer.allocUnsafe(READ_BYTES), callback } }).on("error", reject);
    socket.on("connect", () =>
      resolve({
        name: path,
        direct,
        mayPrompt: false,
        listen: (onData, onEnd) => {
          receive = onData;
          socket.on("close", () => onEnd([]));
        },
        write: (data) => socket.write(data),
        close: () => socket.end(),
      }),
    );
  });
}

function openBridge(host: Host): Transport {
  const [program = "", ...rest] = throughSsh(host, [
    "systemd-stdio-bridge",
    ...(host.machine === undefined ? [] : [`--machine=${host.machine}`]),
    ...(host.scope === "user" ? ["--user"] : []),
  ]);
  trace("run", program, ...rest);
  const child = spawn(requireProgram(program), rest);
  let complaints = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    complaints = (complaints + text).slice(-4096);
  });
  // A dead child is reported once, by "close", with its own words.
  child.on("error", () => {}).stdin.on("error", () => {});
  return {
    name: host.ssh ? `ssh ${host.ssh.destination}` : `the machine ${host.machine}`,
    direct: false,
    mayPrompt: host.ssh !== undefined && !host.neverPrompt && isatty(0),
    listen: (onData, onEnd) => {
      child.stdout.on("data", onData);
      child.on("close", () => onEnd(complaints.split(/\r?\n/).filter(Boolean)));
    },
    write: (data) => child.stdin.write(data),
    close: () => {
      child.kill();
      for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy();
    },
  };
}
