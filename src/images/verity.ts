import { resolve } from "node:path";
import { StcError, withPrefix } from "../base/error.ts";
import type { Parts } from "../formats/image/dissect.ts";
import { parseRootHash, type Verity } from "../formats/image/verity.ts";
import { readLimited, readTextFile } from "../formats/text-file.ts";
import { attempt, readBytes, statPath } from "../probe/files.ts";
import { hexDigits } from "../probe/mapping.ts";

export interface VerityOptions {
  readonly rootHash?: string | undefined;
  /** A path, or base64:DATA. */
  readonly rootHashSig?: string | undefined;
  readonly verityData?: string | undefined;
}

const MAX_SIGNATURE_BYTES = 2 ** 20;

/** Fills in what the flags leave open from the files beside an image: NAME.roothash, .roothash.p7s and .verity. */
export function withSidecars(image: string, wanted: VerityOptions): VerityOptions {
  const stem = image.replace(/\.raw$/, "");
  const beside = (...endings: string[]): string | undefined =>
    endings.map((end) => stem + end).find((path) => statPath(path)?.isFile());
  const hashFile = wanted.rootHash === undefined ? beside(".roothash", ".usrhash") : undefined;
  try {
    return {
      rootHash: hashFile ? parseRootHash(readTextFile(hashFile)?.trim() ?? "") : wanted.rootHash,
      rootHashSig: wanted.rootHashSig ?? beside(".roothash.p7s", ".usrhash.p7s"),
      verityData: wanted.verityData ?? beside(".verity"),
    };
  } catch (error) {
    throw withPrefix(`${hashFile}:1`, error);
  }
}

export function findVerity(image: string, parts: Parts, wanted: VerityOptions): Verity[] {
  const hasTree = (designator: "root" | "usr"): boolean => parts.has(designator) && parts.has(`${designator}-verity`);
  const wished = parts.has("root") && (hasTree("root") || !hasTree("usr")) ? "root" : "usr";
  const file = wanted.verityData && resolve(wanted.verityData);
  if (file && !statPath(file)) throw new StcError("not-found", `there is no verity data ${file}`);
  if (file && !wanted.rootHash) throw new StcError("invalid-argument", `the verity data ${file} needs --root-hash`);
  if ((wanted.rootHash ?? wanted.rootHashSig) && !file && !hasTree(wished)) {
    throw new StcError("invalid-argument", "it has no verity partition to check a root hash against", {
      remedy: "Give --verity-data.",
    });
  }
  return (["root", "usr"] as const).flatMap((designator) => {
    const own = designator === wished ? wanted : {};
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
    throw withPrefix(`cannot read ${given}`, error);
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
    throw new StcError("invalid-argument", `partition ${partition.number} does not hold a root hash and its signature`);
  }
  return { rootHash: parseRootHash(rootHash), signature: Buffer.from(signature, "base64") };
}
