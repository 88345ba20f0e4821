import { marshallMessage, messageToJsFmt } from "dbus-next/lib/marshall-compat.js";
import { unmarshalMessages } from "dbus-next/lib/message.js";
import { Message } from "dbus-next/lib/message-type.js";
import { StcError } from "../../base/error.ts";

export interface Call {
  readonly destination: string;
  readonly path: string;
  readonly interface: string;
  readonly member: string;
  readonly signature?: string;
  readonly body?: readonly unknown[];
  /** Lets polkit ask the user. */
  readonly interactive?: boolean;
}

export type Incoming = ReturnType<typeof messageToJsFmt>;

export const MessageType = { call: 1, reply: 2, error: 3, signal: 4 } as const;

const ALLOW_INTERACTIVE_AUTHORIZATION = 4;
const FIXED_HEADER_BYTES = 16;
/** The limit of the D-Bus specification. */
const MAX_MESSAGE_BYTES = 2 ** 27;

export function encodeCall({ interactive, body = [], ...call }: Call, serial: number): Buffer {
  const flags = interactive ? ALLOW_INTERACTIVE_AUTHORIZATION : 0;
  return marshallMessage(new Message({ ...call, body: [...body], flags, serial }))[0];
}

/** dbus-next's reader of single messages throws on one without a body, so the frame poses as a stream. */
export function decodeMessage(frame: Buffer): Incoming {
  let offset = 0;
  let message = {};
  const read = (length: number): Buffer | null => {
    offset += length;
    return offset <= frame.length ? frame.subarray(offset - length, offset) : null;
  };
  unmarshalMessages({ on: (_event, readAll) => readAll(), read }, (decoded) => {
    message = decoded;
  });
  return messageToJsFmt(message);
}

/** The length of the message that starts the buffer, once enough of it is there to tell. */
export function frameLength(buffer: Buffer): number | undefined {
  if (buffer.length < FIXED_HEADER_BYTES) return undefined;
  const order = String.fromCharCode(buffer.readUInt8(0));
  const word = (offset: number): number => (order === "l" ? buffer.readUInt32LE(offset) : buffer.readUInt32BE(offset));
  const length = FIXED_HEADER_BYTES + Math.ceil(word(12) / 8) * 8 + word(4);
  if (!"lB".includes(order) || length > MAX_MESSAGE_BYTES) throw new StcError("no-manager", "it does not speak D-Bus");
  return length;
}
