import { readBytes } from "../../probe/files.ts";
import type { Content, Source } from "../../probe/source.ts";
import { showing } from "../foresee.ts";
import type { VolumeGroup } from "./report.ts";

// LVM reports only on devices. For a physical volume that a dry run has not set up, its metadata is read here.

type Section = { readonly name: string; readonly text: string };

const [AREA_START, HEADER_BYTES, MAX_TEXT_BYTES] = [4096, 512, 2 ** 24];

/** The group on these physical volumes, by the metadata of the first. */
export function groupInMetadata(sources: readonly Source[]): VolumeGroup | undefined {
  const here = sources.map(({ signature }) => signature?.uuid);
  const [uuid] = here;
  const content = sources[0] && showing(sources[0]).content;
  const [group] = content ? sectionsOf(readMetadata(content)) : [];
  if (!content || !group) return undefined;
  const listed = (name: string): Section[] => sectionsOf(sectionsOf(group.text).find((one) => one.name === name)?.text);

  const [physical, logical] = [listed("physical_volumes"), listed("logical_volumes")];
  const own = physical.find((one) => field(one, "id") === uuid);
  const missing = physical.filter((one) => !here.includes(field(one, "id")));
  const extentBytes = Number(field(group, "extent_size")) * 512;
  const mappingUuid = `LVM-${field(group, "id").replaceAll("-", "")}`;
  const usable = logical.filter(({ text }) => /"VISIBLE"/.test(text) && !/^type = "\w+-pool"/m.test(text));
  const volumes = usable.map((volume) => {
    const segments = sectionsOf(volume.text);
    const size = segments.reduce((sum, segment) => sum + Number(field(segment, "extent_count")), 0) * extentBytes;
    const [, first, extent] = /^stripes = \[\s*"(\w+)", (\d+)\s*\]/m.exec(segments[0]?.text ?? "") ?? [];
    const offset = own && content.offset + Number(field(own, "pe_start")) * 512 + Number(extent) * extentBytes;
    return {
      name: volume.name,
      size,
      mappingUuid: mappingUuid + field(volume, "id").replaceAll("-", ""),
      partial: missing.some(({ name }) => volume.text.includes(`"${name}"`)),
      isRedundant: /^type = "(raid[1-6]|mirror)/m.test(volume.text),
      start: offset && first === own?.name ? { path: content.path, offset, size } : undefined,
    };
  });
  return {
    ...{
      name: group.name,
      isExported: /^status = .*"EXPORTED"/m.test(group.text),
      mappingUuid,
      devices: sources.flatMap(({ device }) => device ?? []),
      missing: missing.map((one) => field(one, "id")),
    },
    volumes: volumes.sort((one, other) => (one.name < other.name ? -1 : 1)),
  };
}

/** The area is a ring buffer behind a header, which gives its size, and the place and length of the current text. */
function readMetadata({ path, offset }: Content): string | undefined {
  const read = (at: number, length: number): string =>
    readBytes(path, offset + AREA_START + at, length).bytes.toString("latin1");
  const header = Buffer.from(read(0, HEADER_BYTES), "latin1");
  if (header.length < HEADER_BYTES || !header.includes(" LVM2 x[5A%r0N*>")) return undefined;
  const [size = 0, start = 0, length = 0] = [32, 40, 48].map((at) => Number(header.readBigUInt64LE(at)));
  if (start >= size || size > 2 ** 40 || length > MAX_TEXT_BYTES) return undefined;
  const beforeEnd = Math.min(length, size - start);
  return read(start, beforeEnd) + read(HEADER_BYTES, length - beforeEnd);
}

/** The outermost sections of a text. LVM writes "NAME {" and "}" on lines of their own. */
function sectionsOf(text = ""): Section[] {
  const sections: Section[] = [];
  const open: RegExpExecArray[] = [];
  for (const line of text.matchAll(/^(?:([\w+.-]+) \{|\})$/gm)) {
    if (line[1]) open.push(line);
    const start = line[1] ? undefined : open.pop();
    if (start?.[1] && open.length === 0)
      sections.push({ name: start[1], text: text.slice(start.index + start[0].length, line.index) });
  }
  return sections;
}

/** A section's own fields come before those of the sections in it. */
function field({ text }: Section, name: string): string {
  return new RegExp(`^${name} = "?([^"\\n]*)`, "m").exec(text)?.[1] ?? "";
}
