import { encodeBytes } from "../../base/bytes.ts";
import { StcError } from "../../base/error.ts";
import type { Share } from "../../formats/share-address.ts";
import { addressOf } from "../../formats/share-address.ts";
import { decodeText } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { askFor, isPipe, readKey, readPipe } from "../../layers/key-input.ts";

const TRIES = 3;

/** The limit of mount.cifs and of the kernel. */
const MAX_PASSWORD_BYTES = 512;

/** The passwords to try for a share: that of --key-file, or else what the user types. Each is overwritten after its turn. */
export async function* passwordsFor(
  context: Context,
  share: Share,
  keyFile: string | undefined,
): AsyncGenerator<Buffer> {
  const file = keyFile === "-" ? "standard input" : keyFile;
  for (let attempt = 1; attempt <= (keyFile === undefined ? TRIES : 1); attempt++) {
    if (attempt > 1) context.report.warn("the password is wrong");
    const password = keyFile === undefined ? await ask(context, share, attempt) : await read(context, keyFile);
    try {
      yield checked(password, file);
      // The caller comes back for another password only if the server has refused this one.
      if (file !== undefined && /^[ \t]|[ \t]$/.test(password.toString("latin1")))
        context.report.warn(`the password in ${file} begins or ends with a space or a tab, which counts as part of it`);
    } finally {
      password.fill(0);
    }
  }
}

function ask({ askSecret, signal }: Context, share: Share, attempt: number): Promise<Buffer> {
  const { user = "", host } = share;
  if (typeof askSecret === "string") {
    const remedy = "Give it with --key-file, or name a credentials file with -o credentials=.";
    throw new StcError("no-key", `cannot prompt for the password of ${user}: ${askSecret}`, { remedy });
  }
  const about = { name: user, device: addressOf(share), attempt, timeoutUSec: undefined, signal };
  return askFor(askSecret, { ...about, message: `Password for ${user} on ${host}:` }, "password");
}

/** Unlike a key, a password is text. So its encoding and the end of its line do not count, whereas spaces do. */
async function read(context: Context, keyFile: string): Promise<Buffer> {
  const bytes =
    keyFile === "-" || isPipe(keyFile) ? await readPipe(context, keyFile) : readKey(keyFile, keyFile, 2 ** 20);
  return passwordIn(bytes);
}

export function passwordIn(bytes: Buffer): Buffer {
  const text = decodeText(bytes).replace(/^\ufeff/, "");
  return encodeBytes(text.slice(0, text.search(/(?<![\r\n])[\r\n]*$/)));
}

function checked(password: Buffer, file: string | undefined): Buffer {
  const subject = file === undefined ? "the password" : `the password in ${file}`;
  if (password.length === 0)
    throw new StcError("no-key", `${subject} is empty`, { remedy: "To log in without one, add -o guest." });
  if (password.length > MAX_PASSWORD_BYTES)
    throw new StcError("invalid-argument", `${subject} is longer than the limit of ${MAX_PASSWORD_BYTES} bytes`);
  if (["\n", "\r", "\0"].some((character) => password.includes(character))) {
    throw new StcError("invalid-argument", `${subject} is more than one line of text`, {
      remedy: "A file with lines for username= and password= goes with -o credentials=.",
    });
  }
  return password;
}
