import { basename, dirname } from "node:path";
import { StcError } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import { requireProgram, runProgram } from "../../base/run.ts";
import { shellWord } from "../../base/shell-word.ts";
import { realPath, statPath } from "../../probe/files.ts";
import type { Magic } from "../magic.ts";
import { refuseDifferencing } from "./differencing.ts";

export const QEMU_PROGRAMS = { "qemu-img": "qemu-utils", "qemu-nbd": "qemu-utils" };

/** By QEMU's names: vpc is VHD. A VHD of fixed size is a raw image with a footer, and needs none of this. */
export const VM_MAGICS: readonly Magic<string>[] = [
  ["qcow2", 0, "QFI\xfb"],
  ["vmdk", 0, "KDMV"],
  ["vmdk", 0, "# Disk DescriptorFile"],
  ["vpc", 0, "conectix"],
  ["vhdx", 0, "vhdxfile"],
  ["vdi", 64, "\x7f\x10\xda\xbe"],
];

const MAX_CHAIN = 64;

/** The part of `qemu-img info --output=json` that names other files. */
interface ImageInfo {
  readonly "full-backing-filename"?: string;
  readonly "backing-filename"?: string;
  readonly "backing-filename-format"?: string;
  readonly "format-specific"?: {
    readonly data?: { readonly "data-file"?: string; readonly extents?: readonly { readonly filename: string }[] };
  };
}

/**
 * An image can name any file or server as its backing or data file, and QEMU would read and write that as root. So each
 * must be a plain file in the image's own directory or an allowed one, and is checked before QEMU is asked about it.
 */
export async function checkChain(image: string, format: string, allowed: readonly string[]): Promise<void> {
  const directories = [dirname(image), ...allowed.flatMap((directory) => realPath(directory) ?? [])];
  let [path, type] = [image, format];
  for (let depth = 0; depth < MAX_CHAIN; depth++) {
    refuseDifferencing(path, type);
    const info = await readInfo(path, type);
    const { "data-file": dataFile, extents = [] } = info["format-specific"]?.data ?? {};
    // QEMU looks for a data file from its working directory, which is the image's here and in the unit.
    const dataFiles =
      dataFile === undefined ? [] : [/^[^/:]+(\/|$)/.test(dataFile) ? `${dirname(image)}/${dataFile}` : dataFile];
    for (const name of [...dataFiles, ...extents.map(({ filename }) => filename)]) checkFile("data", name, directories);
    const backing = info["full-backing-filename"] ?? info["backing-filename"];
    if (backing === undefined) return;
    const stated = info["backing-filename-format"];
    if (backing.startsWith("/") && !statPath(backing))
      throw movedBackingError(path, backing, stated ?? type, directories);
    checkFile("backing", backing, directories);
    // A VMDK's parent is a VMDK. Of any other, QEMU would guess the format from bytes that a guest can write.
    if (stated === undefined && type !== "vmdk") {
      throw new StcError("untrusted", `${path} does not state the format of its backing file ${backing}`, {
        remedy: "State it with: qemu-img rebase -u -b BACKING -F FORMAT IMAGE",
      });
    }
    [path, type] = [backing, stated ?? type];
  }
  throw new StcError("not-mountable", `it has more than ${MAX_CHAIN} backing files, or they form a circle`);
}

function movedBackingError(image: string, backing: string, format: string, directories: readonly string[]): StcError {
  const found = directories
    .map((directory) => `${directory}/${basename(backing)}`)
    .find((path) => path !== image && statPath(path)?.isFile());
  const words = ["qemu-img", "rebase", "-u", "-F", format, "-b", found ?? "FILE", image].map(shellWord);
  return new StcError("untrusted", `its backing file ${backing} is missing`, {
    details: found ? [`${found} has the same name`] : [],
    remedy: `Put a symlink to it at that path, or write its new path into the image with: ${words.join(" ")}`,
  });
}

function checkFile(role: string, name: string, directories: readonly string[]): void {
  const path = name.startsWith("/") ? realPath(name) : undefined;
  if (path === undefined || !statPath(path)?.isFile())
    throw new StcError("untrusted", `its ${role} file ${name} is missing, or is no plain file`);
  if (directories.some((directory) => isBelow(path, directory))) return;
  throw new StcError("untrusted", `its ${role} file ${path} lies outside its own directory`, {
    remedy: `If that file belongs to it, add --backing-dir=${dirname(path)}`,
  });
}

/** This opens no backing file. */
async function readInfo(path: string, format: string): Promise<ImageInfo> {
  const program = requireProgram("qemu-img", QEMU_PROGRAMS);
  const { stdout, stderr, exitCode } = await runProgram([
    ...["env", `--chdir=${dirname(path)}`, program],
    ...["info", "--output=json", "-f", format, path],
  ]);
  if (exitCode === 0) return JSON.parse(stdout) as ImageInfo;
  // qemu-img exits with 1 whatever went wrong, so only its words tell.
  if (/Failed to get .*lock/.test(stderr))
    throw new StcError("busy", `${path} is locked by a running machine or another program`, {
      remedy: "Shut that down first.",
    });
  throw new StcError("not-mountable", `QEMU cannot read ${path} as ${format}`, { details: stderr.split("\n") });
}
