import { StcError } from "../../base/error.ts";
import { findProgram, runProgram } from "../../base/run.ts";
import { statPath } from "../../probe/files.ts";
import { withTextFile } from "../../probe/unnamed-file.ts";

/**
 * Has systemd's generators make units from two tables, beside those that the other generators have made, and has
 * systemd order a boot in which every mount of the table is active. A cycle there is also one at shutdown, where the
 * same order is reversed. Arguments: fstab, crypttab, the folder of the generators, the unit path, and then for each
 * automount that is to get a drop-in its name and the text.
 */
const SCRIPT = `set -e
units=$(mktemp -d)
trap 'rm -rf "$units"' EXIT
export SYSTEMD_FSTAB="$1" SYSTEMD_CRYPTTAB="$2" SYSTEMD_UNIT_PATH="$units:$4" SYSTEMD_LOG_TARGET=console SYSTEMD_LOG_LEVEL=info SYSTEMD_COLORS=0
generators=$3
shift 4
cp -a /run/systemd/generator/. "$units" 2>/dev/null || true
find "$units" -mindepth 1 -maxdepth 2 \\( -name '*mount' -o -name '*mount.*' -o -name '*.swap' -o -name '*.device.*' -o -name 'systemd-cryptsetup@*' -o -name 'systemd-fsck*' -o -name 'systemd-remount-fs*' \\) -prune -exec rm -rf {} +
for name in fstab cryptsetup; do
  if [ -x "$generators/systemd-$name-generator" ]; then "$generators/systemd-$name-generator" "$units" "$units" "$units" || true; fi
done
while [ $# -gt 0 ]; do mkdir -p "$units/$1.d"; printf %s "$2" >"$units/$1.d/stc-persist.conf"; shift 2; done
mkdir "$units/stc-boot.target.wants"
printf '%s\\n' '[Unit]' DefaultDependencies=no Wants=default.target >"$units/stc-boot.target"
find "$units" -maxdepth 1 -name '*.mount' -exec ln -s -t "$units/stc-boot.target.wants" {} +
systemd-analyze verify --man=no --generators=no stc-boot.target || true`;

/** The folders whose units outlast a reboot. */
const UNIT_PATH = [
  "/etc/systemd/system.control",
  "/etc/systemd/system",
  "/usr/local/lib/systemd/system",
  "/usr/lib/systemd/system",
  "/lib/systemd/system",
];

export interface Tables {
  readonly fstab: string;
  readonly crypttab: string;
  /** The text of a drop-in for each of these automount units. */
  readonly dropIns?: ReadonlyMap<string, string>;
}

/** What systemd has against the units of the tables. */
export interface Verdict {
  /** The units of each ordering cycle, each of which starts after the next. */
  readonly cycles: readonly (readonly string[])[];
  /** By unit, the words in which it is refused. */
  readonly refusals: ReadonlyMap<string, string>;
}

/** Undefined where there is no system manager whose units could be asked about. */
export async function judgeBoot({ fstab, crypttab, dropIns = new Map() }: Tables): Promise<Verdict | undefined> {
  const generators = ["/usr/lib", "/lib"]
    .map((folder) => `${folder}/systemd/system-generators`)
    .find((path) => statPath(path));
  if (!generators || !statPath("/run/systemd/generator") || !findProgram("systemd-analyze")) return undefined;
  const { stderr, exitCode } = await withTextFile(fstab, (fstabPath) =>
    withTextFile(crypttab, (crypttabPath) => {
      const words = [fstabPath, crypttabPath, generators, UNIT_PATH.join(":"), ...[...dropIns].flat()];
      return runProgram(["sh", "-c", SCRIPT, "sh", ...words], { timeout: 120_000 });
    }),
  );
  if (exitCode !== 0) throw new StcError("failed", "systemd could not be asked about the boot", { details: [stderr] });
  return parseVerdict(stderr);
}

/** Up to version 257 systemd logs a line for each unit of a cycle, and later one line for all. */
export function parseVerdict(log: string): Verdict {
  const cycles: string[][] = [];
  const refusals = new Map<string, string>();
  for (const line of log.split("\n")) {
    const [, first, rest = ""] = /: Found (ordering cycle|dependency)(?::| on)(.*)/.exec(line) ?? [];
    if (first === "ordering cycle") cycles.push([]);
    if (first) cycles.at(-1)?.push(...(rest.match(/\S+(?=\/(start|stop|verify-active)\b)/g) ?? []));
    const [, unit, words] = /^(\S+\.(?:mount|automount|service)): (.*\bRefusing\b.*)/.exec(line) ?? [];
    if (unit && words) refusals.set(unit, words);
  }
  return { cycles: cycles.map((cycle) => [...new Set(cycle)]), refusals };
}

/** What a verdict has against one of these units, as a sentence. */
export function objectionTo(units: readonly string[], verdict: Verdict | undefined): string | undefined {
  const cycle = verdict?.cycles.find((some) => some.some((unit) => units.includes(unit)));
  if (cycle)
    return `it would make an ordering cycle, which systemd breaks by leaving a unit out of the boot: ${cycle.join(" after ")}`;
  const refusal = units.flatMap((unit) => verdict?.refusals.get(unit) ?? []).at(0);
  return refusal && `systemd would not load its unit: ${refusal}`;
}
