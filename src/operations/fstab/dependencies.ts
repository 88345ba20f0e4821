import { resolve } from "node:path";
import { globPattern, isPattern } from "../../base/glob.ts";
import { ancestorsOf, isDevicePath } from "../../base/paths.ts";
import { unitOf } from "../../mounts/plan/fstab-options.ts";
import { poolBranches } from "../../mounts/plan/pool.ts";
import { attempt } from "../../probe/files.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { isBind, optionName, optionValue } from "../../systemd/unit/mount-options.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import type { MountableEntry } from "./table.ts";

/** As in systemd.unit(5). Each of the three also orders, and only the first passes a failure on. */
export type Relation = "requires" | "wants" | "after";

/** Tells how the entries of one table depend on each other. */
export class EntryDependencies {
  /** By the mount point as it is written, and as it is resolved. */
  private readonly byPath = new Map<string, MountableEntry>();
  private readonly byUnit = new Map<string, MountableEntry>();
  /** For each entry, those that name it in x-systemd.before=. */
  private readonly earlier = new Map<MountableEntry, MountableEntry[]>();

  constructor(entries: readonly MountableEntry[], table: MountTable) {
    for (const entry of [...entries].reverse()) {
      for (const path of spellings(entry.where, table)) {
        this.byPath.set(path, entry);
        for (const unit of unitsAt(path)) this.byUnit.set(unit, entry);
      }
    }
    for (const entry of entries) {
      for (const later of this.entriesInOption(entry, "before"))
        this.earlier.set(later, [...(this.earlier.get(later) ?? []), entry]);
    }
  }

  at(path: string): MountableEntry | undefined {
    return this.byPath.get(path);
  }

  /** The answer can grow as mounts are made, since a new one may have a symlink that leads to another entry. */
  of(entry: MountableEntry, table: MountTable): Map<MountableEntry, Relation> {
    const { what, where, type, options } = entry;
    const holding = (paths: readonly string[]): MountableEntry[] =>
      paths
        .filter((path) => path.startsWith("/"))
        .flatMap((path) => spellings(path, table))
        .flatMap((path) => [path, ...ancestorsOf(path)].flatMap((folder) => this.byPath.get(folder) ?? []));
    const values = (name: string, separator: string): string[] =>
      valuesOf(entry, name).flatMap((value) => value.split(separator));
    const branches = poolBranches(what, type, options);
    const isFile = !isDevicePath(what) && (isBind(options, type) || fileSystem(type)?.backing !== "network");
    const layers = ["lowerdir", "lowerdir+", "datadir+", "upperdir", "workdir"].flatMap((name) => values(name, ":"));

    const required = [
      ...holding([where, ...(isFile ? [what] : []), ...branches, ...layers]),
      ...branches.filter(isPattern).flatMap((branch) => this.matching(branch)),
      ...holding(values("x-systemd.requires-mounts-for", " ")),
      ...this.entriesInOption(entry, "requires"),
    ];
    const wanted = [...holding(values("x-systemd.wants-mounts-for", " ")), ...this.entriesInOption(entry, "wants")];
    const relations = new Map<MountableEntry, Relation>();
    for (const other of [...this.entriesInOption(entry, "after"), ...(this.earlier.get(entry) ?? [])])
      relations.set(other, "after");
    for (const other of wanted) relations.set(other, "wants");
    for (const other of required) relations.set(other, "requires");
    relations.delete(entry);
    return relations;
  }

  private entriesInOption(entry: MountableEntry, relation: Relation | "before"): MountableEntry[] {
    return valuesOf(entry, `x-systemd.${relation}`).flatMap((value) => this.byUnit.get(unitOf(value)) ?? []);
  }

  /** The entries on which a directory that matches the pattern would lie. */
  private matching(branch: string): MountableEntry[] {
    const patterns = resolve(branch)
      .split("/")
      .map((part) => attempt(() => globPattern(part)));
    const fits = (path: string): boolean => path.split("/").every((part, index) => patterns[index]?.test(part));
    return [...this.byPath].flatMap(([path, entry]) => (fits(path) ? entry : []));
  }
}

function valuesOf({ options }: MountableEntry, name: string): string[] {
  return options.flatMap((option) => (optionName(option) === name && optionValue(option)) || []);
}

/** A loop of symlinks is for the mount itself to report. */
function spellings(path: string, table: MountTable): string[] {
  return [...new Set([resolve(path), attempt(() => resolvePath(path, table)) ?? resolve(path)])];
}
