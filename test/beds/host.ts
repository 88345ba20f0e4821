import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { resolve } from "node:path";
import { execa } from "execa";

export const PROJECT = resolve(import.meta.dirname, "../..");

export const CACHE = `${process.env.XDG_CACHE_HOME ?? `${homedir()}/.cache`}/stc`;

const SEARCH_PATH = [...(process.env.PATH ?? "").split(":"), "/usr/sbin", "/sbin"];

let lastInstall: Promise<unknown> = Promise.resolve();

/**
 * Installs the Debian packages whose programs are missing. `wanted` maps a program to its package. Calls take turns,
 * because guests start side by side and apt refuses to run twice at once.
 */
export function ensurePrograms(wanted: Readonly<Record<string, string>>): Promise<void> {
  const install = lastInstall.then(() => installMissing(wanted));
  lastInstall = Promise.allSettled([install]);
  return install;
}

async function installMissing(wanted: Readonly<Record<string, string>>): Promise<void> {
  if (process.getuid?.() !== 0) throw new Error("The test beds make namespaces and loop devices: run this as root.");
  const isInstalled = (program: string): boolean => SEARCH_PATH.some((folder) => existsSync(`${folder}/${program}`));
  const missing = [...new Set(Object.entries(wanted).flatMap(([program, name]) => (isInstalled(program) ? [] : name)))];
  if (missing.length === 0) return;
  if (!isInstalled("apt-get")) throw new Error(`Install these first (Debian's names): ${missing.join(" ")}`);
  console.error(`Installing ${missing.join(" ")}`);
  const apt = execa({ env: { DEBIAN_FRONTEND: "noninteractive" }, stdin: "ignore" });
  // A third party's broken source must not stop us: the install below fails if Debian's own list is missing.
  await apt({ reject: false })`apt-get update`;
  await apt`apt-get install --yes --no-install-recommends ${missing}`;
}

/** Installs the package as it is built now. A new build would replace dist/ under the tests that run beside the caller. */
export async function installAsBuilt(prefix: string): Promise<void> {
  const { stdout } = await execa({ cwd: PROJECT })`npm pack --silent --ignore-scripts --pack-destination ${prefix}`;
  await execa`npm install --global --offline --prefix ${prefix} ${prefix}/${stdout}`;
}

/** Packs the project and installs the tarball under a prefix, as a user would. The Debian package is put beside it. */
export async function installPackage(prefix: string): Promise<void> {
  // Packing rebuilds dist/, so test runs that start together take turns.
  const pack = 'npm pack --silent --pack-destination "$0" && tsx scripts/deb.ts "$0" >&2';
  const { stdout } = await execa({ cwd: PROJECT, preferLocal: true })`flock scripts sh -c ${pack} ${prefix}`;
  const tarball = `${prefix}/${stdout.trim().split("\n").at(-1)}`;
  await execa`npm install --global --offline --prefix ${prefix} ${tarball}`;
}
