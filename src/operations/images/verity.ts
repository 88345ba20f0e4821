import { resolve } from "node:path";
import { readLimited, readTextFile } from "../../config/text-file.ts";
import { inContext, StcError } from "../../error.ts";
import type { Parts } from "../../image/dissect.ts";
import { attempt, readBytes, statPath } from "../../probe/files.ts";
import { hexDigits } from "../../probe/mapping.ts";

export interface VerityWish {
  readonly rootHash?: string | undefined;
  /** A path, or base64:DATA. */
  readonly rootHashSig?: string | undefined;
  readonly verityData?: string | undefined;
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

const MAX_SIGNATURE_BYTES = 2 ** 20;

export function parseRootHash(text: string): string {
  if (!/^([0-9a-f]{2}){16,64}$/i.test(text)) throw new StcError("a root hash is 32 to 128 hex digits");
  return text.toLowerCase();
}

/** Fills in what the flags leave open from the files beside an image: NAME.roothash, .roothash.p7s and .verity. */
export function withSidecars(image: string, wish: VerityWish): VerityWish {
  const stem = image.replace(/\.raw$/, "");
  const beside = (...endings: string[]): string | undefined =>
    endings.map((end) => stem + end).find((path) => statPath(path)?.isFile());
  const hashFile = wish.rootHash === undefined ? beside(".roothash", ".usrhash") : undefined;
  try {
    return {
      rootHash: hashFile ? parseRootHash(readTextFile(hashFile)?.trim() ?? "") : wish.rootHash,
      rootHashSig: wish.rootHashSig ?? beside(".roothash.p7s", ".usrhash.p7s"),
      verityData: wish.verityData ?? beside(".verity"),
    };
  } catch (error) {
    throw inContext(`${hashFile}:1`, error);
  }
}

export function findVerity(image: string, parts: Parts, wish: VerityWish): Verity[] {
  const hasTree = (designator: "root" | "usr"): boolean => parts.has(designator) && parts.has(`${designator}-verity`);
  const wished = parts.has("root") && (hasTree("root") || !hasTree("usr")) ? "root" : "usr";
  const file = wish.verityData && resolve(wish.verityData);
  if (file && !statPath(file)) throw new StcError(`there is no verity data ${file}`);
  if (file && !wish.rootHash) throw new StcError(`the verity data ${file} needs --root-hash`);
  if ((wish.rootHash ?? wish.rootHashSig) && !file && !hasTree(wished)) {
    throw new StcError("it has no verity partition to check a root hash against", { remedy: "Give --verity-data." });
  }
  return (["root", "usr"] as const).flatMap((designator) => {
    const own = designator === wished ? wish : {};
    if (!own.verityData && !hasTree(designator)) return [];
    const signed = readSignaturePartition(image, parts, designator);
    const halves = ([designator, `${designator}-verity`] as const).map((name) =>
      hexDigits(parts.get(name)?.partition.uuid ?? ""),
    );
    const rootHash = own.rootHash ?? signed?.rootHash ?? halves.join("");
    const embedded = signed?.rootHash === rootHash ? signed.signature : undefined;
    const demanded = { hash: own.rootHash !== undefined, signature: own.rootHashSig !== undefined };
    return {
      designator,
      rootHash,
      signature: own.rootHashSig ? readSignature(own.rootHashSig) : embedded,
      file: own.verityData && file,
      demanded,
    };
  });
}

function readSignature(given: string): Buffer {
  try {
    return given.startsWith("base64:")
      ? Buffer.from(given.slice("base64:".length), "base64")
      : readLimited(given, MAX_SIGNATURE_BYTES);
  } catch (error) {
    throw inContext(`cannot read ${given}`, error);
  }
}

function readSignaturePartition(
  image: string,
  parts: Parts,
  designator: "root" | "usr",
): { rootHash: string; signature: Buffer } | undefined {
  const partition = parts.get(`${designator}-verity-sig`)?.partition;
  if (!partition) return undefined;
  const [text = ""] = readBytes(image, partition.offset, Math.min(partition.size, MAX_SIGNATURE_BYTES))
    .bytes.toString()
    .split("\0", 1);
  const { rootHash, signature } = attempt(() => JSON.parse(text) as Record<string, unknown>) ?? {};
  if (typeof rootHash !== "string" || typeof signature !== "string") {
    throw new StcError(`partition ${partition.number} does not hold a root hash and its signature`);
  }
  return { rootHash: parseRootHash(rootHash), signature: Buffer.from(signature, "base64") };
}
