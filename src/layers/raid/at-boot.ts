import type { Obstacle } from "../../base/obstacle.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { listFolder, readAttribute, readText, statPath } from "../../probe/files.ts";
import { hexDigits } from "../../probe/mapping.ts";

/** mdadm reads the first of these that is there, and the folder beside it. */
const CONFIGURATIONS = ["/etc/mdadm/mdadm.conf", "/etc/mdadm.conf"];

/** An array as mdadm.conf would name it. */
export interface KnownArray {
  readonly uuid: string;
  /** HOST:NAME from its superblock. */
  readonly name: string;
  /** Such as 1.2 or 0.90. */
  readonly metadata: string;
}

/** mdadm cannot say whether it would assemble an array that is running, so its configuration is read here. */
export async function arrayAtBoot(
  device: BlockDevice,
  uuid: string,
): Promise<{ obstacles: Obstacle[]; further: BlockDevice[] }> {
  const file = CONFIGURATIONS.find((path) => statPath(path) ?? statPath(`${path}.d`));
  const dropIns = listFolder(`${file}.d`)
    .filter((name) => name.endsWith(".conf"))
    .sort();
  const text =
    file === undefined
      ? ""
      : [file, ...dropIns.map((name) => `${file}.d/${name}`)].map((path) => readText(path) ?? "").join("\n");
  const array = { uuid, name: device.udev?.("MD_NAME") ?? "", metadata: device.attribute("md/metadata_version") ?? "" };
  const verdict = assemblyOf(array, text, readAttribute("/proc/sys/kernel/hostname") ?? "");
  if (verdict === "assembled") return { obstacles: [], further: [] };
  const remedy =
    verdict === "ignored"
      ? `Remove its ARRAY <ignore> line from ${file}.`
      : `Name it there with: mdadm --detail --brief ${device.node} >>${file}`;
  return {
    obstacles: [{ cause: `${file} keeps the array ${device.node} from being assembled at boot`, remedy }],
    further: [],
  };
}

/** What the lines ARRAY and AUTO say of an array: see mdadm.conf(5). */
export function assemblyOf(
  { uuid, name, metadata }: KnownArray,
  text: string,
  hostname: string,
): "assembled" | "ignored" | "excluded" {
  // A line that begins with white space goes on from the one before, and a keyword may be cut to three letters.
  const lines = text
    .replace(/(^|\s)#.*/gm, "$1")
    .split(/\r?\n(?=\S)/)
    .map((line) => line.trim().split(/\s+/));
  const wordsOf = (keyword: string): string[][] =>
    lines
      .filter(([first = ""]) => first.length >= 3 && keyword.startsWith(first.toUpperCase()))
      .map((words) => words.slice(1));
  const namesIt = (word: string): boolean =>
    (/^uuid=/i.test(word) && hexDigits(word.slice(5).replaceAll(".", "")) === uuid) ||
    (name !== "" && [name, name.replace(/^.*:/, "")].some((one) => word.replaceAll('"', "") === `name=${one}`));
  const listed = wordsOf("ARRAY").find((words) => words.some(namesIt));
  if (listed) return listed[0] === "<ignore>" ? "ignored" : "assembled";
  const home = wordsOf("HOMEHOST")[0]?.[0] ?? "<system>";
  const isAtHome = home === "any" || name.startsWith(`${home === "<system>" ? hostname : home}:`);
  const kind = metadata.startsWith("1.") ? "1.x" : metadata;
  const rule = wordsOf("AUTO")
    .flat()
    .find((word) => (word === "homehost" ? isAtHome : ["all", kind].includes(word.slice(1))));
  return rule?.startsWith("-") ? "excluded" : "assembled";
}
