import { ancestorsOf } from "../base/paths.ts";
import { hint } from "../base/suggest.ts";
import type { ConfigItem, FilesystemItem } from "./items.ts";
import type { Problems } from "./text-file.ts";

/** Each suggestion is a search through all names, so a file full of errors gets only a few. */
const MAX_SUGGESTIONS = 10;

/** The items and their Depends=. Nothing here recurses, since a chain may be as long as the file. */
export class DependencyGraph<Item extends ConfigItem<object>> {
  /** Every item after those that it depends on. */
  readonly ordered: Item[] = [];
  private readonly needs = new Map<Item, Item[]>();
  private readonly users = new Map<Item, Item[]>();

  constructor(
    readonly byId: ReadonlyMap<string, Item>,
    problems: Problems,
  ) {
    let suggestions = MAX_SUGGESTIONS;
    const mounts = new Map(
      [...byId.values()].flatMap((item) => (isFilesystem(item) ? [[item.where, item as Item] as const] : [])),
    );
    for (const item of byId.values()) {
      // As in systemd, a mount needs the one that holds its mount point.
      const parent = isFilesystem(item) ? ancestorsOf(item.where).find((path) => mounts.has(path)) : undefined;
      const lower = [...item.depends.map((id) => byId.get(id)), parent === undefined ? parent : mounts.get(parent)];
      this.needs.set(item, [...new Set(lower.filter((other) => other !== undefined))]);
      this.users.set(item, []);
    }
    for (const item of byId.values()) {
      for (const lower of this.dependencies(item)) this.users.get(lower)?.push(item);
      for (const id of item.depends.filter((id) => !byId.has(id))) {
        const guess = suggestions-- > 0 ? hint(id, byId.keys()) : "";
        const message = `${item.id} depends on ${id}, which is no item${guess}`;
        problems.error({ file: item.file, line: item.dependsLine }, message);
      }
    }
    this.sort(problems);
  }

  dependencies(item: Item): Item[] {
    return this.needs.get(item) ?? [];
  }

  dependents(item: Item): Item[] {
    return this.users.get(item) ?? [];
  }

  /** These items and all that lie below or above them, dependencies first. */
  closure(items: Iterable<Item>, direction: "dependencies" | "dependents"): Item[] {
    const found = new Set(items);
    for (const item of found) for (const next of this[direction](item)) found.add(next);
    return this.ordered.filter((item) => found.has(item));
  }

  private sort(problems: Problems): void {
    const waiting = new Map([...this.byId.values()].map((item) => [item, this.dependencies(item).length]));
    for (const [item, count] of waiting) if (count === 0) this.ordered.push(item);
    for (const item of this.ordered) {
      waiting.delete(item);
      for (const user of this.dependents(item)) {
        const count = (waiting.get(user) ?? 0) - 1;
        waiting.set(user, count);
        if (count === 0) this.ordered.push(user);
      }
    }
    // Each item that is left waits for another that is left, so following them must come round.
    const path = new Set<Item>();
    let [item] = waiting.keys();
    for (; item && !path.has(item); item = this.dependencies(item).find((lower) => waiting.has(lower))) path.add(item);
    if (!item) return;
    const cycle = [...path].slice([...path].indexOf(item)).map(({ id }) => id);
    const shown = [...cycle.slice(0, 10), ...(cycle.length > 10 ? ["..."] : []), item.id];
    problems.error({ file: item.file, line: item.dependsLine }, `the dependencies form a cycle: ${shown.join(" -> ")}`);
  }
}

function isFilesystem(item: ConfigItem<object>): item is FilesystemItem {
  return item.layer === undefined;
}
