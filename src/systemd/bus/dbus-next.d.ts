// dbus-next has types for its index alone, and the index would bundle its whole connection.

declare module "dbus-next/lib/variant.js" {
  export { Variant } from "dbus-next";
}

declare module "dbus-next/lib/message-type.js" {
  export { Message } from "dbus-next";
}

declare module "dbus-next/lib/message.js" {
  interface Source {
    on(event: "readable", listener: () => void): void;
    read(length: number): Buffer | null;
  }
  export function unmarshalMessages(source: Source, onMessage: (message: object) => void): void;
}

declare module "dbus-next/lib/marshall-compat.js" {
  import type { Message } from "dbus-next";
  export function marshallMessage(message: Message): [Buffer, number[]];
  export function messageToJsFmt(message: object): {
    type: number;
    serial: number;
    member?: string;
    path?: string;
    errorName?: string;
    replySerial?: number;
    body: unknown[];
  };
}
