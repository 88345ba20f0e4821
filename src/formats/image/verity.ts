import { StcError } from "../../base/error.ts";

export function parseRootHash(text: string): string {
  if (!/^([0-9a-f]{2}){16,64}$/i.test(text))
    throw new StcError("invalid-argument", "a root hash is 32 to 128 hex digits");
  return text.toLowerCase();
}

/** How one partition can be verified. */
export interface Verity {
  readonly designator: "root" | "usr";
  readonly rootHash: string;
  readonly signature: Buffer | undefined;
  /** A file with the hash tree, if the image has no partition for it. */
  readonly file: string | undefined;
  /** Whether the user asked for the hash, and for the signature: then there is no mounting without. */
  readonly demanded: { readonly hash: boolean; readonly signature: boolean };
}
