import { connect } from "node:net";
import { describeError, StcError } from "../../base/error.ts";

export type Parameters = Readonly<Record<string, unknown>>;

/** A service's refusal, by its qualified name. */
export class VarlinkError extends StcError {
  constructor(readonly errorName: string) {
    super("failed", errorName);
  }
}

const MAX_BYTES = 16 * 2 ** 20;

/** Calls a method that may answer many times, and gives all its replies. Without a method it only connects. */
export function callVarlink(
  path: string,
  method: string | undefined,
  parameters: Parameters,
  timeout: number,
): Promise<Parameters[]> {
  const socket = connect({ path }).setEncoding("utf8");
  let timer: NodeJS.Timeout;
  return new Promise<Parameters[]>((resolve, reject) => {
    const fail = (reason: string): void => reject(new StcError("unresponsive", reason));
    const replies: Parameters[] = [];
    let pending = "";
    timer = setTimeout(() => fail(`it did not answer within ${timeout / 1000} s`), timeout);
    socket.on("error", (error) => fail(describeError(error))).on("close", () => fail("it closed the connection"));
    socket.on("connect", () =>
      method ? socket.write(`${JSON.stringify({ method, parameters, more: true })}\0`) : resolve([]),
    );
    socket.on("data", (text: string) => {
      if (socket.bytesRead > MAX_BYTES) return fail("its answer has no end");
      const messages = (pending + text).split("\0");
      pending = messages.pop() ?? "";
      try {
        for (const message of messages) {
          const reply = JSON.parse(message) as { error?: string; parameters?: Parameters; continues?: boolean };
          if (reply.error) return reject(new VarlinkError(String(reply.error)));
          replies.push(reply.parameters ?? {});
          if (!reply.continues) return resolve(replies);
        }
      } catch {
        fail("it does not speak Varlink");
      }
    });
  }).finally(() => {
    clearTimeout(timer);
    socket.destroy();
  });
}
