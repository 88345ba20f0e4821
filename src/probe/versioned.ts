import { basename, dirname, extname } from "node:path";
import { StcError } from "../base/error.ts";
import { ARCHITECTURES, LOCAL_ARCHITECTURES } from "../formats/image/designators.ts";
import { compareVersions } from "../formats/image/version.ts";
import { listFolder, statPath } from "./files.ts";

/**
 * The newest entry of NAME.SUFFIX.v/ or of FOLDER.v/NAME___.SUFFIX, by systemd.v(7). Any other path comes back as it
 * is. `suffixes` are the endings that count as a suffix and not as a part of the name.
 */
export function pickVersion(given: string, suffixes: readonly string[]): string {
  const path = given.replace(/(?<=.)\/+$/, "");
  const whole = basename(path, ".v");
  const [, stem, ending] = (dirname(path).endsWith(".v") && /^(.*)___(.*)$/s.exec(basename(path))) || [];
  if (stem === undefined && !(path.endsWith(".v") && statPath(path)?.isDirectory())) return given;
  const suffix = ending ?? (suffixes.includes(extname(whole)) ? extname(whole) : "");
  const [folder, prefix] = stem === undefined ? [path, `${basename(whole, suffix)}_`] : [dirname(path), `${stem}_`];

  const candidates = listFolder(folder).flatMap((name) => {
    if (!name.startsWith(prefix) || !name.endsWith(suffix)) return [];
    const variable = name.slice(prefix.length, name.length - suffix.length);
    const [, rest = "", left, done = "0"] = /^(.*?)(?:\+(\d+)(?:-(\d+))?)?$/s.exec(variable) ?? [];
    const architecture = ARCHITECTURES.find((known) => rest.endsWith(`_${known}`));
    if (architecture && !LOCAL_ARCHITECTURES.includes(architecture)) return [];
    const version = architecture ? rest.slice(0, -architecture.length - 1) : rest;
    const native = Number(architecture === LOCAL_ARCHITECTURES[0]);
    return { name, version, native, left: Number(left ?? Number.MAX_SAFE_INTEGER), done: Number(done) };
  });
  const [best] = candidates.sort(
    (a, b) =>
      Math.sign(b.left) - Math.sign(a.left) ||
      compareVersions(b.version, a.version) ||
      b.native - a.native ||
      b.left - a.left ||
      a.done - b.done,
  );
  if (!best) throw new StcError("not-found", `${folder} has no ${prefix}*${suffix} for this machine`);
  return `${folder}/${best.name}`;
}
