import { fromPrintf } from "./reload-safe.ts";
import { splitWords } from "./words.ts";

/** The settings of a unit, read from the text of its file and its drop-ins as systemd.syntax(7) describes it. */
export class UnitFile {
  /** Each assignment in the order of the text, with "%%" read as "%". */
  readonly assignments: readonly (readonly [key: string, value: string])[];

  constructor(text: string) {
    const lines = text
      .split(/\r?\n/)
      .filter((line) => !/^\s*[#;]/.test(line))
      .join("\n")
      .replace(/(?<!\\)((?:\\\\)*)\\\n/g, "$1 ");
    this.assignments = [...lines.matchAll(/^[ \t]*([\w-]+)[ \t]*=([^\n]*)/gm)].map(([, key = "", value = ""]) => [
      key,
      value.replace(/^[ \t]+|[ \t]+$/g, "").replaceAll("%%", "%"),
    ]);
  }

  /** For a setting that has one value, which the last assignment gives. */
  value(key: string): string | undefined {
    return this.assignments.findLast(([name]) => name === key)?.[1];
  }

  /** For a setting that can be repeated. An empty assignment drops the earlier ones. */
  values(key: string): string[] {
    const all = this.assignments.flatMap(([name, value]) => (name === key ? value : []));
    return all.slice(all.lastIndexOf("") + 1);
  }

  /** The units that these dependency settings name. A backslash is part of a unit's name, and escapes nothing. */
  units(...keys: string[]): string[] {
    const values = this.assignments.flatMap(([name, value]) => (keys.includes(name) ? value : []));
    return values.flatMap((value) => value.match(/[^\s"]+/g) ?? []);
  }

  /** The commands of these Exec settings, each as its words. */
  commands(...keys: string[]): string[][] {
    return keys.flatMap((key) => this.values(key)).map((line) => fromPrintf(wordsOf(line.replace(/^[-@:+!]+/, ""))));
  }

  /** A variable of Environment=. */
  variable(name: string): string | undefined {
    const assignments = this.values("Environment").flatMap(wordsOf);
    return assignments.findLast((word) => word.startsWith(`${name}=`))?.slice(name.length + 1);
  }
}

/** systemd passes over a line with an unclosed quote. */
function wordsOf(line: string): string[] {
  try {
    return splitWords(line);
  } catch {
    return [];
  }
}
