/** A question for the passphrase of a volume, or for the password of a share. */
export interface SecretRequest {
  /** A prompt for people, such as "Passphrase for vault:". */
  readonly message: string;
  /** The name that the volume gets in /dev/mapper, or the user who logs in to the share. */
  readonly name: string;
  /** The encrypted device or image, or the address of the share. */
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
