import { StcError } from "../base/error.ts";
import { readBytes, statPath } from "../probe/files.ts";
import type { Magic } from "./magic.ts";
import { formatOf } from "./magic.ts";

/** Formats of images and archives that stc does not open: what each is, and what opens it. */
const FORMATS = {
  ewf: ["an Expert Witness image (E01)", "Open it with ewfmount, and give the file ewf1 that this shows."],
  ova: ["an OVA archive of a virtual machine", "Unpack it with tar -xf, and give the .vmdk file in it."],
  tar: ["a tar archive", "Unpack it with tar -xf, and give the image in it."],
  sevenZip: ["a 7z archive", "Unpack it with 7z x, and give the image in it."],
  splitZip: [
    "the first piece of a split zip archive",
    "Join the pieces with zip -s 0 NAME.zip --out WHOLE.zip, and give that.",
  ],
  split: ["the first piece of a split image", "Join the pieces with cat, or with affuse, and give the whole."],
} as const;

const MAGICS: readonly Magic<keyof typeof FORMATS>[] = [
  ["ewf", 0, "EVF\t\r\n\xff\0"],
  ["ewf", 0, "EVF2\r\n\x81\0"],
  ["tar", 257, "ustar"],
  ["sevenZip", 0, "7z\xbc\xaf\x27\x1c"],
  ["splitZip", 0, "PK\x07\x08"],
];

/** How split(1) and the forensic tools end the names of the first two pieces. */
const FIRST_PIECES = [
  [/(?<=\.0{1,2})0$/, "1"],
  [/\.001$/, ".002"],
  [/([._-]|^.*\/x)aa$/, "$1ab"],
] as const;

/** Names the format of a file that could not be mounted, if it is one of these. */
export function otherFormatError(path: string): StcError | undefined {
  const found = formatOf(path, MAGICS) ?? (isFirstPiece(path) ? "split" : undefined);
  if (found === undefined) return undefined;
  // A tar archive begins with the name of its first file, and that of an OVA is its description.
  const isOva = found === "tar" && /^[^\0]*\.ovf\0/.test(readBytes(path, 0, 100).bytes.toString("latin1"));
  const [content, remedy] = FORMATS[isOva ? "ova" : found];
  return new StcError("not-mountable", `it is ${content}`, { remedy });
}

function isFirstPiece(path: string): boolean {
  return FIRST_PIECES.some(
    ([first, second]) => first.test(path) && statPath(path.replace(first, second)) !== undefined,
  );
}
