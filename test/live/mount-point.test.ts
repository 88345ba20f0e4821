import { describe, expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { bed } from "./manager.ts";

const MEDIA = "/run/media/system";

describe("the name of the mount point", () => {
  test.each([
    ["My Disk", "My_Disk"],
    ["Données", "Données"],
    ["a/b", "a_b"],
    ["..", "__"],
    ["-rf", "_rf"],
    ["a\nb\x1b[2J", "a_b_[2J"],
    // biome-ignore lint/suspicious/noTemplateCurlyInString: systemd would expand it
    ["%n${x}\\", "%n_{x}_"],
  ])("label %j gives %s, and still works in LABEL=", async (label, name) => {
    await bed.sh(`image a.img ${quote(label)}`);
    expect(await bed.json("stc-mount --user --json=short a.img")).toMatchObject({ where: `${MEDIA}/${name}` });
    await bed.sh(`
      systemctl --user daemon-reload
      stc-umount --user ${quote(`LABEL=${label}`)}
      clean
    `);
  });

  test("a label that is not UTF-8", async () => {
    await bed.sh(`
      image a.img $'caf\\xe9'
      device=$(loop a.img)
      stc-mount --user LABEL=$'caf\\xe9'
      mounted $MEDIA/caf_
    `);
    await bed.sh(`
      stc-umount --user 'LABEL=caf\\xe9'
      clean
    `);
  });

  test("without a label, the file's name; --media-dir moves it", async () => {
    await bed.sh(`
      image 'no label.img'
      stc-mount --user --media-dir=media 'no label.img'
      mounted $PWD/media/no_label.img
    `);
  });

  test("equal labels get the start of the UUID and then a number; an empty directory is no collision", async () => {
    const uuid = "12345678-0000-0000-0000-000000000000";
    await bed.sh(`
      mkdir -p $MEDIA/DATA
      for n in 1 2 3 4; do
        image $n.img DATA -U ${uuid}
        stc-mount --user $n.img
      done
    `);
    expect(await bed.sh("echo $(ls $MEDIA)")).toBe("DATA DATA-12345678 DATA-12345678-2 DATA-12345678-3");
    const again = await bed.json(`
      stc-umount --user -q 1.img
      stc-mount --user --json=short 3.img
    `);
    expect(again).toMatchObject({ where: `${MEDIA}/DATA-12345678-2`, changed: false });
  });

  test("25 Japanese characters get the manager's own hashed name", async () => {
    const where = `/run/work/${"ありがとう".repeat(5)}`;
    const { units } = await bed.json(`stc-mount --user --json=short -T ${where}`);
    const list = "systemctl --user list-units --plain --no-legend --full 'run-work-*.mount' | cut -d ' ' -f 1 | grep .";
    await bed.sh(`
      stc-umount --user ${where}
      mount -t tmpfs x ${where}
      names() { ${list}; }
      await names
    `);
    expect(units).toEqual([await bed.sh(list)]);
  });
});

describe("WHERE", () => {
  test("may be relative, pass through a symlink and not exist; it stays afterwards", async () => {
    await bed.sh(`
      image a.img
      mkdir -p real/in
      ln -s real/in link
      stc-mount --user a.img link/../new/dir
    `);
    await bed.sh(`
      mounted $PWD/real/new/dir
      stc-umount --user link/../new/dir
      test -d real/new/dir
      clean
    `);
  });

  test.each(["a b", "q\"u'o", "p%n", "d$x", "b\\s", "t\tt", "c,d", "-x"])("%j survives a reload", async (name) => {
    const where = quote(`/run/work/${name}`);
    await bed.sh(`
      image ${where}.img
      stc-mount --user ${where}.img ${where}
      systemctl --user daemon-reload
    `);
    expect(await bed.json(`stc-mount --user --json=short ${where}.img ${where}`)).toMatchObject({ changed: false });
    await bed.sh(`
      mounted ${where}
      stc-umount --user ${where}.img
      clean
    `);
  });

  test.each([
    ["'a$''{b}'", "for a variable"],
    ["'a$$b'", "for a variable"],
    ["$'a\\nb'", "line break"],
    ["'a '", "space at either end"],
    ["$'\\xff'", "UTF-8"],
    ["/", "root directory"],
    ["file", "not a directory"],
  ])("%s is refused, and nothing is made", async (where, cause) => {
    await bed.sh("touch file");
    expect(await bed.refused(`stc-mount --user -T ${where}`)).toContain(cause);
    const output = await bed.sh(`
      clean
      ls
    `);
    expect(output).toBe("file");
  });
});
