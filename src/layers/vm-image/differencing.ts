import { StcError } from "../../base/error.ts";
import { attempt, readBytes } from "../../probe/files.ts";

// QEMU reads a differencing VHD as if it had no parent, and refuses a differencing VHDX without saying why. The offsets
// and GUIDs are from Microsoft's specifications of the two formats.

const VHD_TYPE_OFFSET = 60;
const VHD_DIFFERENCING = 4;

const VHDX_REGION_TABLE = 192 * 1024;
const VHDX_METADATA_REGION = Buffer.from("06a27c8b90479a4bb8fe575f050f886e", "hex");
const VHDX_FILE_PARAMETERS = Buffer.from("3767a1ca36fa434db3b633f0aa44e76b", "hex");
const VHDX_HAS_PARENT = 2;

/** Refuses an image of Hyper-V that holds only its changes to another. `format` is QEMU's name. */
export function refuseDifferencing(path: string, format: string): void {
  const isChild = attempt(() => (format === "vpc" ? isChildVhd(path) : format === "vhdx" && isChildVhdx(path)));
  if (!isChild) return;
  throw new StcError(
    "not-mountable",
    `it is a differencing ${format === "vpc" ? "VHD" : "VHDX"}, which holds only the changes to a parent image`,
    {
      remedy:
        "Merge it into its parent with Hyper-V's Merge-VHD, or open both with vhdimount and give the file that this shows.",
    },
  );
}

function isChildVhd(path: string): boolean {
  return readBytes(path, VHD_TYPE_OFFSET, 4).bytes.readUInt32BE() === VHD_DIFFERENCING;
}

function isChildVhdx(path: string): boolean {
  const region = Number(entryAfter(path, VHDX_REGION_TABLE, VHDX_METADATA_REGION).readBigUInt64LE());
  const item = region + entryAfter(path, region, VHDX_FILE_PARAMETERS).readUInt32LE();
  return (readBytes(path, item + 4, 4).bytes.readUInt32LE() & VHDX_HAS_PARENT) !== 0;
}

/** The bytes that follow a GUID in one of the tables of 64 KiB. None if the table lacks it. */
function entryAfter(path: string, table: number, guid: Buffer): Buffer {
  const { bytes } = readBytes(path, table, 65_536);
  const at = bytes.indexOf(guid);
  return bytes.subarray(at < 0 ? bytes.length : at + guid.length);
}
