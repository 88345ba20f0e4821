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

type Reply = { name?: string; failure?: string };

/** Serves guests below `folder`. Gives the function that stops them all. */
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

  // QEMU takes over a minute to boot, so a second one boots only while the first is lent to another worker.
  const lent = new Map<string, string>();
  function guestFor(kind: string, worker: string): string {
    if (kind === "uml") return `uml-${worker}`;
    const free = (number: number): string =>
      [...lent.values()].includes(`qemu-${number}`) ? free(number + 1) : `qemu-${number}`;
    const name = lent.get(worker) ?? free(1);
    lent.set(worker, name);
    return name;
  }

  async function answer(request: string): Promise<Reply> {
    const [wish = "", worker = ""] = request.split(" ");
    if (wish === "return") {
      lent.delete(worker);
      return {};
    }
    const name = guestFor(wish, worker);
    return ensureRunning(name).then(
      () => ({ name }),
      (error: Error) => ({ failure: error.message }),
    );
  }

  const server = createServer((socket) => {
    socket.on("error", () => {});
    socket.once("data", async (request) => socket.end(JSON.stringify(await answer(String(request)))));
  });
  await once(server.listen(`${folder}/socket`), "listening");
  return async () => {
    server.close();
    await Promise.all([...running.values()].map(({ guest }) => guest.stop()));
  };
}

/** Gives this worker a guest of a kind, booted. It gets the same one until it calls returnGuests. */
export async function borrowGuest(folder: string, kind: GuestKind): Promise<Guest> {
  const { name = "", failure } = await ask(folder, kind);
  if (failure) throw new Error(failure);
  return guestNamed(folder, name);
}

export async function returnGuests(folder: string): Promise<void> {
  await ask(folder, "return");
}

async function ask(folder: string, wish: GuestKind | "return"): Promise<Reply> {
  const socket = connect(`${folder}/socket`);
  socket.write(`${wish} ${process.env.VITEST_POOL_ID}`);
  return JSON.parse(await text(socket));
}

function guestNamed(folder: string, name: string): Guest {
  return new KINDS[name.split("-")[0] as GuestKind](`${folder}/${name}`);
}
