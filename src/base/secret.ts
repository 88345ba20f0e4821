/** A question for a passphrase. */
export interface SecretRequest {
  /** A prompt for people, such as "Passphrase for vault:". */
  readonly message: string;
  /** The name that the volume gets in /dev/mapper. */
  readonly name: string;
  /** The encrypted device or image. */
  readonly device: string;
  /** 1 at first, and more after each wrong answer. */
  readonly attempt: number;
  /** How long crypttab says to wait for the answer, in microseconds. */
  readonly timeoutUSec: number | undefined;
  /** Aborts when the answer is no longer wanted. */
  readonly signal: AbortSignal;
}

/** Gives the passphrase, or undefined to give up. */
export type AskSecret = (
  request: SecretRequest,
) => string | Uint8Array | undefined | Promise<string | Uint8Array | undefined>;
