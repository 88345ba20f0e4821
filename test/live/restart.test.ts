import { expect, test } from "vitest";
import { bed } from "./manager.ts";

const mountCount = "dumpe2fs -h photos.img 2>/dev/null | sed -n 's/^Mount count: *//p'";

test.each([
  ["its mount point", "stc-mount --user photos.img m", "m"],
  ["its source", "stc-mount --user photos.img m", "photos.img"],
  ["a mount that mount(8) has made", "mount -m photos.img m", "m"],
])("restarts by %s, with the options of a remount and the mounts below", async (_name, mount, target) => {
  await bed.sh(`
    image photos.img
    ${mount}
    mount -o remount,noexec m
    stc-mount --user --tmpfs m/cache
  `);

  const dry = await bed.json(`stc restart --user --dry-run --json=short ${target}`);
  expect(await bed.sh(mountCount)).toBe("1");
  const real = await bed.json(`stc restart --user --json=short ${target}`);

  expect(real).toEqual(dry);
  expect(real).toMatchObject(["/run/work/m", "/run/work/m/cache"].map((where) => ({ where, state: "restarted" })));
  expect(await bed.sh(mountCount)).toBe("2");
  expect(await bed.sh("options $PWD/m")).toContain("noexec");
  await bed.sh("mounted $PWD/m/cache");
});

test.each([
  ["a tmpfs with a file below it", "touch m/cache/file", "would be lost"],
  ["an image that is deleted", "rm photos.img", "could not be put back"],
  ["a mount that is in use", "hold sleep 100 3<m", "in use"],
])("%s is refused, and nothing is unmounted", async (_name, obstacle, cause) => {
  await bed.sh(`
    image photos.img
    stc-mount --user photos.img m
    stc-mount --user --tmpfs m/cache
    ${obstacle}
  `);
  const started = "show $PWD/m/cache InvocationID";
  const before = await bed.sh(started);

  expect(await bed.refused("stc restart --user m")).toContain(cause);

  expect(await bed.sh(started)).toBe(before);
  await bed.sh("mounted $PWD/m");
});

test("a bind that is restarted too does not count as keeping the files of a tmpfs", async () => {
  await bed.sh(`
    stc-mount --user --tmpfs m
    touch m/file
    stc-mount --user -o bind m m/again
  `);

  expect(await bed.refused("stc restart --user m")).toContain("would be lost");
  await bed.sh("test -e m/again/file");
});

test("a name that is neither an item nor a mount is refused", async () => {
  await bed.sh("mkdir plain");

  expect(await bed.refused("stc restart --user typo")).toContain("neither stc.conf nor crypttab has typo");
  expect(await bed.refused("stc restart --user plain")).toContain("it is not mounted");
});
