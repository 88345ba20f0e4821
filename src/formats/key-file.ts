import { contentLines, type Origin, type Problems } from "./text-file.ts";

export interface Entry extends Origin {
  readonly value: string;
}

export interface Group extends Origin {
  readonly name: string;
  readonly entries: Map<string, Entry>;
}

const ESCAPES: Readonly<Record<string, string>> = { s: " ", n: "\n", t: "\t", r: "\r", "\\": "\\" };

/** The syntax of the Desktop Entry Specification. Translations, as in Comment[de]=, are passed over. */
export function parseKeyFile(text: string, file: string, problems: Problems): Group[] {
  const groups: Group[] = [];
  for (const { text: content, line } of contentLines(text, file, problems)) {
    const origin = { file, line };
    const name = /^\[([^[\]]*)\]$/.exec(content)?.[1];
    const [, key, locale, value = ""] = /^([\w-]+)(\[[\w@.-]+\])?\s*=\s*(.*)$/s.exec(content) ?? [];
    const entries = groups.at(-1)?.entries;
    if (name !== undefined) groups.push({ file, line, name: name.trim(), entries: new Map() });
    else if (key === undefined) problems.error(origin, "expected [TYPE NAME], KEY=VALUE or a # comment");
    else if (!entries) problems.error(origin, `${key}= comes before the first [TYPE NAME]`);
    else if (locale === undefined) {
      if (entries.has(key)) problems.warn(origin, `${key}= replaces that of line ${entries.get(key)?.line}`);
      if (/\s#/.test(value))
        problems.warn(origin, `the # is part of ${key}=: a comment needs a line of its own (or write \\s#)`);
      if (/^(["']).*\1$/.test(value)) problems.warn(origin, `the quotes are part of ${key}=`);
      // Any other backslash stays, as in /dev/disk/by-label/My\x20Disk.
      entries.set(key, { file, line, value: value.replace(/\\(.)/g, (all, letter: string) => ESCAPES[letter] ?? all) });
    }
  }
  return groups;
}
