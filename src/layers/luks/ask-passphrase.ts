import { StcError } from "../../base/error.ts";
import type { SecretRequest } from "../../base/secret.ts";
import type { Context } from "../../jobs/context.ts";
import { attempt } from "../../probe/files.ts";
import { findOption, hasOption, lastValue } from "../../systemd/unit/mount-options.ts";
import { parseTimeSpan } from "../../systemd/unit/time-span.ts";
import { askFor } from "../key-input.ts";
/** Asks the caller for a passphrase. `options` are crypttab's. */
export async function askPassphrase(
  { askSecret, signal }: Context,
  { title, ...volume }: Pick<SecretRequest, "name" | "device" | "attempt"> & { readonly title: string },
  options: readonly string[],
  secret: "Passphrase" | "PIN of the token" = "Passphrase",
): Promise<Buffer> {
  const { name } = volume;
  const cannotAsk = (reason: string): StcError =>
    new StcError(
      "no-key",
      `cannot prompt for the ${secret === "Passphrase" ? "passphrase" : "PIN"} of ${name}: ${reason}`,
      {
        remedy: `Give --key-file, or put the key in /etc/cryptsetup-keys.d/${name}.key.`,
      },
    );
  if (/^headless($|=(1|y|t|on))/i.test(findOption(options, "headless") ?? ""))
    throw cannotAsk("crypttab says headless");
  if (typeof askSecret === "string") throw cannotAsk(askSecret);
  const timeoutUSec = Number(attempt(() => parseTimeSpan(lastValue(options, "timeout") ?? "0"))) || undefined;
  const ask = (message: string): Promise<Buffer> =>
    askFor(askSecret, { ...volume, message, timeoutUSec, signal }, "passphrase");
  const first = await ask(`${secret} for ${title}:`);
  if (!hasOption(options, "verify")) return first;
  const second = await ask("Once more:");
  const isSame = first.equals(second);
  second.fill(0);
  if (isSame) return first;
  first.fill(0);
  throw new StcError("wrong-key", "the passphrases differ");
}
