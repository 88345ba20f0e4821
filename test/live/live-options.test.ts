import { expect, test } from "vitest";
import { bed } from "./manager.ts";

const REPLACE = "stc-mount --user --replace --json=short";

test.each([
  ["a flag from a remount", "stc-mount --user photos.img data; mount -o remount,noexec,noatime data", "remounted"],
  ["a flag from mount(8)", "mount --mkdir -o nosuid photos.img data", "remounted"],
  ["an option of the file system from mount(8)", "mount --mkdir -o commit=9 photos.img data", "mounted"],
  [
    "an option of the file system from a remount",
    "stc-mount --user photos.img data; mount -o remount,sync data",
    "mounted",
  ],
])("--replace takes away %s", async (_name, mount, state) => {
  await bed.sh(`
    image photos.img
    ${mount}
  `);

  expect(await bed.json(`${REPLACE} photos.img data`)).toMatchObject({ state, changed: true });

  expect(await bed.sh("options $PWD/data")).toBe("rw,relatime");
  expect(await bed.json(`${REPLACE} photos.img data`)).toMatchObject({ changed: false });
});

test("--replace leaves a bind the flags of its source", async () => {
  await bed.sh(`
    mount --mkdir -t tmpfs -o noexec,size=1M files files
    stc-mount --user -o bind files data
  `);

  expect(await bed.json(`${REPLACE} -o bind files data`)).toMatchObject({ changed: false });
});

test("a dry run of --replace shows the units of the real run", async () => {
  await bed.sh(`
    image old.img
    image new.img
    stc-mount --user old.img data
  `);

  const planned = await bed.json(`${REPLACE} --dry-run new.img data`);

  expect(planned).toEqual(await bed.json(`${REPLACE} new.img data`));
});

test("a mount over files says that it hides them, and one over empty directories does not", async () => {
  await bed.sh(`
    mkdir -p empty/former-mount-point full/backups
    touch full/backups/monday.tar
  `);

  expect(await bed.sh("stc-mount --user -q --tmpfs empty 2>&1")).toBe("");
  expect(await bed.sh("stc-mount --user -q --tmpfs full 2>&1")).toContain("/run/work/full has files of its own");
});

test("a label does not hide a folder's files", async () => {
  await bed.sh(`
    image stick.img alice
    mkdir -p home/alice
    touch home/alice/thesis
  `);

  const { where } = await bed.json("stc-mount --user --json=short --media-dir=home stick.img");

  expect(where).toMatch(/^\/run\/work\/home\/alice-\w+$/);
});
