import { expect, test } from "vitest";
import { libraryProgram } from "../beds/library.ts";
import { guest } from "./guest.ts";

test("stc mount and stc umount take -r, -w, -L, -U and -v as mount(8) does", async () => {
  const uuid = await guest.sh(`
    image a.img data
    uuid_of $(loop a.img)
  `);

  const steps = await guest.sh("stc mount -v -r -L data /mnt/a 2>&1; options /mnt/a");

  expect(steps).toMatch(/Starting mnt-a.mount\nMounted \/dev\/loop\d+ at \/mnt\/a\nro,/);
  await guest.sh(`
    stc umount /mnt/a
    stc mount -r -w -U ${uuid} /mnt/a
    touch /mnt/a/file
    stc umount -L data
    not mounted /mnt/a
  `);
});

test("the wait for a tag is announced, with a near match", async () => {
  await guest.sh(`
    image a.img Backup
    loop a.img
  `);

  const { stdout, stderr } = await guest.run(
    "stc-mount --json=short -o x-systemd.device-timeout=1 LABEL=backup /mnt/a",
  );

  expect(stderr).toMatch(
    /waiting for LABEL=backup, which is not attached; did you mean LABEL=Backup \(\/dev\/loop\d+\)\?/,
  );
  expect(JSON.parse(stdout)).toMatchObject({ what: "LABEL=backup", state: "failed", code: "failed", changed: false });
});

test("reports and tables name the image, and JSON has it beside the device", async () => {
  await guest.sh("image a.img");

  const report = await guest.sh("stc-mount --read-only a.img /mnt/a; stc status");
  const [result] = await guest.json("stc-umount --json=short /mnt/a");

  expect(report).toMatch(/^Mounted \/work\/a.img at \/mnt\/a\n[\s\S]*\/mnt\/a .*\/work\/a.img/);
  expect(report).not.toMatch(/stc_tmp|\/dev\/root/);
  expect(result).toMatchObject({ what: expect.stringContaining("stc_tmp_"), source: "/work/a.img" });
});

test("a result of the library unmounts itself, also if it was mounted before", async () => {
  await guest.sh("image a.img; stc-mount a.img /mnt/a");
  const program = `
    const result = await stc.mount({ what: "a.img", where: "/mnt/a" });
    log(await result.unmount());`;

  const results = await guest.json(libraryProgram("/usr/local", "", program));

  expect(results).toMatchObject([{ where: "/mnt/a", state: "unmounted", changed: true }]);
});
