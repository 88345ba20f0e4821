import { expect, test } from "vitest";
import { MountTable } from "../../src/probe/mount-table.ts";
import { parseMountinfo } from "../../src/probe/mountinfo.ts";
import { awkwardText, fc } from "../property.ts";

const mangle = (text) =>
  text.replace(/[ \t\n\\]/g, (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`);

test("any path and source read back, with any number of optional fields", () => {
  fc.assert(
    fc.property(
      awkwardText,
      awkwardText,
      fc.subarray(["shared:1", "master:2", "unbindable"]),
      (path, source, optional) => {
        const line = ["7 1 8:1 /", mangle(`/${path}`), "ro", ...optional, "- ext4", mangle(source), "rw,x=1"].join(" ");
        expect(parseMountinfo(line, "f")).toMatchObject([{ where: `/${path}`, source, options: ["ro", "rw", "x=1"] }]);
      },
    ),
  );
});

test("a broken line is named", () => {
  expect(() => parseMountinfo("1 1 0:1 / / rw - a b rw\nnonsense\n", "f")).toThrow("f:2:");
});

test("an automount is idle until something is mounted on it; a hidden mount is not inside", () => {
  const lines = ["1 1 0:1 / / rw - a a rw", "2 1 0:2 / /m/hidden rw - a a rw", "3 1 0:3 / /m rw - autofs a rw"];
  const table = (...more) => new MountTable(parseMountinfo([...lines, ...more].join("\n"), "f"));
  expect(table().isIdle("/m")).toBe(true);
  const mounted = table("4 3 0:4 / /m rw - a a rw", "5 4 0:5 / /m/in rw - a a rw");
  expect([mounted.isIdle("/m"), mounted.mountsInside("/m")]).toEqual([false, ["/m/in"]]);
});

test("what a path shows follows from the parent IDs, in any order of the lines", () => {
  const mounts = ["1 0 /", "2 1 /a/in", "3 1 /a", "4 3 /a/old", "5 3 /a", "6 5 /a/in", "7 2 /a/in/deep", "8 1 /"];
  const lines = mounts.map((mount) => mount.replace(/ \/.*/, " 0:1 /$& rw - a a rw"));
  fc.assert(
    fc.property(fc.shuffledSubarray(lines, { minLength: lines.length }), (shuffled) => {
      const table = new MountTable(parseMountinfo(shuffled.join("\n"), "f"));
      const shown = ["/", "/a", "/a/in", "/a/old", "/a/in/deep"].map((path) =>
        table.mountedAt(path).map(({ id }) => id),
      );
      // 3 cannot be unmounted along with 5, which is on top of it, because it has /a/old.
      expect(shown).toEqual([[1], [5], [6], [], []]);
      expect(table.hiddenBy("/a")).toBe("/a");
      expect([table.hiddenBy("/a/old"), table.hiddenBy("/a/in/deep")]).toEqual(["/a", "/a"]);
    }),
  );
});

test("mounts on one path are one stack, if only the top one has mounts of its own", () => {
  const lines = ["1 0 /", "2 1 /a", "3 2 /a", "4 3 /a/in"].map((mount) =>
    mount.replace(/ \/.*/, " 0:1 /$& rw - a a rw"),
  );

  const table = new MountTable(parseMountinfo(lines.join("\n"), "f"));

  expect(table.mountedAt("/a").map(({ id }) => id)).toEqual([2, 3]);
  expect(table.hidden.size).toBe(0);
});
