import { once } from "node:events";
import { rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { text } from "node:stream/consumers";
import type { Guest } from "./guest.ts";
import { QemuGuest } from "./qemu.ts";
import { UmlGuest } from "./uml.ts";

// vitest gives each test file a new process, and a guest should outlive those. So the main process owns the guests, and
// boots one when a test first asks for it through a socket.

const KINDS = { uml: UmlGuest, qemu: QemuGuest };

export type GuestKind = keyof typeof KINDS;

/** Serves guests below `folder`, one of each kind for each worker. Gives the function that stops them all. */
export async function serveGuests(
  folder: string,
  start: (guest: Guest) => Promise<void>,
): Promise<() => Promise<void>> {
  const running = new Map<string, { guest: Guest; started: Promise<void> }>();

  function ensureRunning(name: string): Promise<void> {
    const known = running.get(name);
    if (known && !known.guest.hasEnded) return known.started;
    // A guest that has crashed is replaced, so that only one test fails for it.
    rmSync(`${folder}/${name}`, { recursive: true, force: true });
    const guest = guestNamed(folder, name);
    const started = (known?.started ?? Promise.resolve()).then(() => start(guest));
    running.set(name, { guest, started });
    return started;
  }

  const server = createServer((socket) => {
    socket.on("error", () => {});
    socket.once("data", (name) => {
      ensureRunning(String(name)).then(
        () => socket.end(),
        (error: Error) => socket.end(error.message),
      );
    });
  });
  await once(server.listen(`${folder}/socket`), "listening");
  return async () => {
    server.close();
    await Promise.all([...running.values()].map(({ guest }) => guest.stop()));
  };
}

/** Gives this worker's guest of a kind, booted. */
export async function borrowGuest(folder: string, kind: GuestKind): Promise<Guest> {
  const name = `${kind}-${process.env.VITEST_POOL_ID}`;
  const socket = connect(`${folder}/socket`);
  socket.write(name);
  const failure = await text(socket);
  if (failure) throw new Error(failure);
  return guestNamed(folder, name);
}

function guestNamed(folder: string, name: string): Guest {
  return new KINDS[name.split("-")[0] as GuestKind](`${folder}/${name}`);
}
