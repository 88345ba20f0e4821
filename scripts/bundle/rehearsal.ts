import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, resolve } from "node:path";
import { marshallMessage } from "dbus-next/lib/marshall-compat.js";
import { Message } from "dbus-next/lib/message-type.js";
import { Variant } from "dbus-next/lib/variant.js";
import { execa } from "execa";
import { MANAGER } from "../../src/manager/bus.ts";
import { decodeMessage, frameLength, MessageType } from "../../src/manager/codec.ts";

// Loading bytecode costs by its size, and half of a pack's functions never run. So the build runs the usual commands
// once, and keeps the bytecode of those that did. A build has no systemd, so a prompter says the manager's lines and
// nothing is mounted. A function that a rehearsal misses is compiled when it is needed.

const SCENES = [
  "stc-mount --user -t tmpfs tmpfs first",
  "stc-umount --user first",
  "stc-mount --user -t ext4 --fsck=no image second",
  "stc-mount --user --list",
];

const STAGE = {
  image: "\0".repeat(4096),
  "sys/devices/block/sda/size": "8",
  "run/udev/data/b8:0": "E:ID_FS_USAGE=filesystem\nE:ID_FS_TYPE=ext4\nE:ID_FS_LABEL_ENC=disk\n",
};

export async function rehearse(): Promise<void> {
  const stage = mkdtempSync(`${tmpdir()}/stc-`);
  const place = (path: string): string => {
    mkdirSync(dirname(`${stage}/${path}`), { recursive: true });
    return `${stage}/${path}`;
  };
  for (const [path, text] of Object.entries(STAGE)) writeFileSync(place(path), text);
  symlinkSync("../../devices/block/sda", place("sys/dev/block/8:0"));
  const running = new Set<string>();
  const server = createServer((socket) => prompt(socket, running)).listen(place("systemd/private"));
  try {
    await once(server, "listening");
    const options = { cwd: stage, env: { XDG_RUNTIME_DIR: stage }, extendEnv: false };
    for (const [command, ...words] of SCENES.map((scene) => scene.split(" "))) {
      const script = ["--require", resolve("scripts/bundle/rehearse.cjs"), resolve(`bin/${command}`)];
      await execa(process.execPath, [...script, ...words], options);
    }
  } finally {
    server.close();
    rmSync(stage, { recursive: true });
  }
}

/** Every job succeeds at once. */
function prompt(socket: Socket, running: Set<string>): void {
  const say = (fields: object, signature = "", ...body: unknown[]): void =>
    void socket.write(marshallMessage(new Message({ ...fields, serial: 1, signature, body }))[0]);
  const row = (name: string): unknown[] => {
    const state = running.has(name) ? ["loaded", "active"] : ["not-found", "inactive"];
    return [name, "", ...state, "", "", "/", 0, "", "/"];
  };
  const answer = ({ serial, member = "", body: [subject] }: ReturnType<typeof decodeMessage>): void => {
    const reply = { type: MessageType.reply, replySerial: serial };
    if (member === "ListUnitsByNames") say(reply, "a(ssssssouso)", (subject as string[]).map(row));
    else if (member === "Get") say(reply, "v", new Variant("as", []));
    else if (member === "ResetFailedUnit") say(reply);
    else {
      running[member === "StopUnit" ? "delete" : "add"](String(subject));
      say(reply, "o", `/job/${serial}`);
      const signal = { ...MANAGER, type: MessageType.signal, member: "JobRemoved" };
      setTimeout(() => say(signal, "uoss", serial, `/job/${serial}`, subject, "done"), 10);
    }
  };
  let unread = Buffer.alloc(0);
  socket
    .on("error", () => {})
    .on("data", (chunk: Buffer) => {
      if (chunk.includes("AUTH EXTERNAL")) return void socket.write("OK 0\r\n");
      unread = Buffer.concat([unread, chunk]);
      for (let length = frameLength(unread); length && length <= unread.length; length = frameLength(unread)) {
        answer(decodeMessage(unread.subarray(0, length)));
        unread = unread.subarray(length);
      }
    });
}
