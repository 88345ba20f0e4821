import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { hasCode, StcError } from "../base/error.ts";
import { runProgram, systemdHelper } from "../base/run.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { attempt, isReadable, listFolder, readBytes } from "../probe/files.ts";
import { mappingName, mappingNamed, removeMappingCommand } from "../probe/mapping.ts";
import { commandSetting } from "../systemd/unit/setting.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import { showing } from "./foresee.ts";
import type { Layer, LayerRequest } from "./layer.ts";
import { type Base, baseOf, deviceLayer, deviceLayerName } from "./layer-unit.ts";
import type { LayerBuilder, Opened } from "./opened.ts";

const CERTIFICATE_FOLDERS = ["/etc", "/run", "/usr/local/lib", "/usr/lib"].map((folder) => `${folder}/verity.d`);

const PROGRAMS = { "systemd-veritysetup": "systemd-cryptsetup" };

type VeritySpec = NonNullable<LayerRequest["integrity"]>;

/** dm-verity: every block that is read is checked against a hash tree. */
export const verity: Layer<VeritySpec> = {
  kind: "verity",
  programs: PROGRAMS,
  actions: ["verifying", "closing the verified volume"],
  stage: ["verity", "#dcc9f0"],
  otherUnits: ["systemd-veritysetup@"],
  detect: (_below, { integrity }) => integrity,
  open: openVerity,
  identify: (device) => mappingName(device, /^CRYPT-VERITY/),
  describe: () => ({ kind: "verity" }),
  closeCommand: (_device, name) => removeMappingCommand(name),
};

/** Unless `mustBeSigned`, a signature that no certificate on this machine has made is only a warning. */
async function openVerity(
  { verity: wanted, tree, mustBeSigned }: VeritySpec,
  data: Opened,
  builder: LayerBuilder,
): Promise<Opened> {
  const { rootHash, signature, designator } = wanted;
  const name = `verity-${rootHash.slice(0, 16)}-${basename(data.source.what)}`;
  const find = async (): Promise<BlockDevice | undefined> => {
    const device = mappingNamed(name);
    // The kernel takes any hash, and notices at the first read.
    if (device && isReadable(device.node) && attempt(() => readBytes(device.node, 0, 4096)) === undefined) {
      throw new StcError("untrusted", `its ${designator} file system does not match the root hash ${rootHash}`);
    }
    return device;
  };
  const open = (signature?: Buffer): Promise<Opened> => {
    const unit = verityLayer(baseOf(data), {
      name,
      program: systemdHelper("systemd-veritysetup", PROGRAMS),
      tree,
      rootHash,
      signature,
    });
    return builder.startDevice(unit, `/dev/mapper/${name}`, find, { ...showing(data.source), readOnly: true });
  };
  if (!signature || (!builder.context.dryRun && (await isSignedByLocalCertificate(rootHash, signature)))) return open();
  let details: readonly string[] = [];
  const opened = await open(signature).catch((error: unknown) => {
    // Where the kernel cannot check signatures, systemd-veritysetup reports its refusal as a busy device.
    if (!hasCode(error, "failed", "busy")) throw error;
    details = error.details;
    return undefined;
  });
  // Success proves nothing: the mapping may be an earlier one, and newer systemd tries again without the signature.
  if (opened && (builder.context.dryRun || (await wasSignedForKernel(name)))) return opened;
  if (mustBeSigned) throw unsigned(details);
  builder.context.report.warn(
    "nothing on this machine vouches for the signature of the root hash; only the hash is checked",
  );
  return opened ?? open();
}

function unsigned(details: readonly string[]): StcError {
  return new StcError("untrusted", "the signature of its root hash is not trusted", {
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

interface Verification {
  readonly name: string;
  /** The path of systemd-veritysetup. */
  readonly program: string;
  /** The device or file with the hash tree. */
  readonly tree: string;
  readonly rootHash: string;
  /** A PKCS#7 signature for the kernel to check. */
  readonly signature: Buffer | undefined;
}

function verityLayer(base: Base, { name, program, tree, rootHash, signature }: Verification): Unit {
  const options = signature ? [`root-hash-signature=base64:${signature.toString("base64")}`] : [];
  return deviceLayer(deviceLayerName("verity", name), `Verified volume ${name}`, base, [
    commandSetting("ExecStart", [program, "attach", name, base.paths[0] ?? "", tree, rootHash, ...options]),
    commandSetting("ExecStop", [program, "detach", name]),
  ]);
}
