import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { StcError } from "../../error.ts";
import { verityLayer } from "../../plan/verity.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { attempt, listFolder, readBytes } from "../../probe/files.ts";
import { mappingNamed } from "../../probe/mapping.ts";
import { runProgram, systemdHelper } from "../../run.ts";
import type { Verity } from "../images/verity.ts";
import { baseOf, type Footing } from "./footing.ts";
import type { Scaffold } from "./scaffold.ts";

const CERTIFICATE_FOLDERS = ["/etc", "/run", "/usr/local/lib", "/usr/lib"].map((folder) => `${folder}/verity.d`);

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
