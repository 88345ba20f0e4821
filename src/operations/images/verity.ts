import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, resolve } from "node:path";
import { readLimited, readTextFile } from "../../config/text-file.ts";
import { inContext, StcError } from "../../error.ts";
import type { Parts } from "../../image/dissect.ts";
import { verityLayer } from "../../plan/verity.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { attempt, listFolder, readBytes, statPath } from "../../probe/files.ts";
import { hexDigits, mappingNamed } from "../../probe/mapping.ts";
import { runProgram, systemdHelper } from "../../run.ts";
import { baseOf, type Footing } from "../layers/footing.ts";
import type { Scaffold } from "../layers/scaffold.ts";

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
const CERTIFICATE_FOLDERS = ["/etc", "/run", "/usr/local/lib", "/usr/lib"].map((folder) => `${folder}/verity.d`);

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

/** Puts dm-verity on a device. Unless `mustBeSigned`, a signature that nothing here vouches for is only a warning. */
export async function openVerity(
  scaffold: Scaffold,
  data: Footing,
  tree: string,
  verity: Verity,
  mustBeSigned: boolean,
): Promise<Footing> {
  const { rootHash } = verity;
  const name = `verity-${rootHash.slice(0, 16)}-${basename(data.source.what)}`;
  const find = async (): Promise<BlockDevice | undefined> => {
    const device = mappingNamed(name);
    // The kernel takes any hash, and notices at the first read.
    if (device && attempt(() => readBytes(device.node, 0, 4096)) === undefined) {
      throw new StcError(`its ${verity.designator} file system does not match the root hash ${rootHash}`);
    }
    return device;
  };
  const open = (signature?: Buffer): Promise<Footing> => {
    const unit = verityLayer(baseOf(data), {
      name,
      program: systemdHelper("systemd-veritysetup"),
      tree,
      rootHash,
      signature,
    });
    return scaffold.raiseDevice(unit, `/dev/mapper/${name}`, find);
  };
  const { signature } = verity;
  if (!signature || (!scaffold.session.dryRun && (await isSignedByLocalCertificate(rootHash, signature))))
    return open();
  let details: readonly string[] = [];
  const opened = await open(signature).catch((error: unknown) => {
    if (!(error instanceof StcError && error.message.startsWith("verifying"))) throw error;
    details = error.details;
    return undefined;
  });
  // Success proves nothing: the mapping may be an earlier one, and newer systemd tries again without the signature.
  if (opened && (scaffold.session.dryRun || (await wasSignedForKernel(name)))) return opened;
  if (mustBeSigned) throw unsigned(details);
  scaffold.session.report.warn(
    "nothing on this machine vouches for the signature of the root hash; only the hash is checked",
  );
  return opened ?? open();
}

function unsigned(details: readonly string[]): StcError {
  return new StcError("the signature of its root hash is not trusted", {
    details,
    remedy: `Put the signer's certificate in ${CERTIFICATE_FOLDERS[0]}/NAME.crt, or in the kernel's keyring.`,
  });
}

async function wasSignedForKernel(name: string): Promise<boolean> {
  return (await runProgram(["dmsetup", "table", name])).stdout.includes("root_hash_sig_key_desc");
}

async function isSignedByLocalCertificate(rootHash: string, signature: Buffer): Promise<boolean> {
  const files = CERTIFICATE_FOLDERS.flatMap((folder) => listFolder(folder).map((name) => `${folder}/${name}`));
  const certificates = files.filter((file) => file.endsWith(".crt")).map((file) => readFileSync(file, "latin1"));
  if (certificates.length === 0) return false;
  const folder = mkdtempSync("/run/stc-verity-");
  try {
    const inputs = Object.entries({ in: signature, content: rootHash, certfile: certificates.join("\n") });
    for (const [name, content] of inputs) writeFileSync(`${folder}/${name}`, content);
    // The signer must be one of these certificates itself, as with systemd: no chain, and none from the signature.
    const flags = ["-verify", "-binary", "-inform", "DER", "-nointern", "-noverify"];
    return (
      (
        await runProgram([
          "openssl",
          "smime",
          ...flags,
          ...inputs.flatMap(([name]) => [`-${name}`, `${folder}/${name}`]),
        ])
      ).exitCode === 0
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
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
