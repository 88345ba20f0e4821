import { commandSetting } from "../unit/setting.ts";
import type { Unit } from "../unit/unit.ts";
import { type Base, deviceLayer, deviceLayerName } from "./device-layer.ts";

export interface Verification {
  readonly name: string;
  /** The path of systemd-veritysetup. */
  readonly program: string;
  /** The device or file with the hash tree. */
  readonly tree: string;
  readonly rootHash: string;
  /** A PKCS#7 signature for the kernel to check. */
  readonly signature: Buffer | undefined;
}

export function verityLayer(base: Base, { name, program, tree, rootHash, signature }: Verification): Unit {
  const options = signature ? [`root-hash-signature=base64:${signature.toString("base64")}`] : [];
  return deviceLayer(deviceLayerName("verity", name), `Verified volume ${name}`, base, [
    commandSetting("ExecStart", [program, "attach", name, base.paths[0] ?? "", tree, rootHash, ...options]),
    commandSetting("ExecStop", [program, "detach", name]),
  ]);
}
