import { describe, expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { bed } from "./manager.ts";

// The check is skipped if a loop device has a file of that path, in any namespace, so no other test has these names.
describe("fsck", () => {
  test("repairs a dirty image first, unless --fsck=no", async () => {
    await bed.sh(`
      for n in a b; do
        image dirty-$n.img
        debugfs -w -R 'ssv state 2' dirty-$n.img
      done
    `);
    await bed.sh(`
      stc-mount --user dirty-a.img a
      stc-mount --user --fsck=no dirty-b.img b
      stc-umount --user a b
    `);
    const states = await bed.sh(`
      for n in a b; do
        dumpe2fs -h dirty-$n.img | sed -n 's/^Filesystem state: *//p'
      done
    `);
    expect(states).toMatch(/^clean\n.*with errors$/);
  });

  test("stops the mount of a damaged image, in its own words", async () => {
    await bed.sh(`
      image bad.img bad
      printf 'clri <2>\\nssv state 2\\n' | debugfs -w -f - bad.img
    `);
    const error = await bed.refused("stc-mount --user bad.img");
    expect(error).toMatch(/file system check failed[\s\S]*RUN fsck MANUALLY[\s\S]*then run: fsck/);
    await bed.sh("expect_clean");
  });

  test("read-only media with a dirty journal are mounted, unchanged", async () => {
    await bed.sh(`
      image a.img
      debugfs -w -R 'feature needs_recovery' a.img
      sha1sum a.img >sum
    `);
    for (const source of ["$(loop a.img -r)", "-o ro a.img"]) {
      const { stderr, status } = await bed.run(`
        stc-mount --user ${source} m
        options $PWD/m | grep ^ro
      `);
      expect([status, stderr]).toEqual([0, expect.stringContaining("journal is not replayed")]);
      await bed.sh(`
        stc-umount --user a.img
        sha1sum -c sum
      `);
    }
  });

  test("is skipped when its unit starts again while the image is attached, as behind an automount", async () => {
    const ran = "systemctl --user show --value -p ExecMainExitTimestampMonotonic stc-fsck-run-work-m.service";
    const first = await bed.sh(`
      image again.img
      stc-mount --user -q again.img m
      systemctl --user daemon-reload
      ${ran}
    `);
    expect(Number(first)).toBeGreaterThan(0);
    const restart = "systemctl --user restart --job-mode=ignore-dependencies stc-fsck-run-work-m.service";
    await bed.sh(`
      ${restart}
      mounted $PWD/m
      journalctl --sync
    `);
    expect(await bed.sh("journalctl -o cat -t stc-fsck-run-work-m.service | grep -c again.img:")).toBe("1");
  });

  test("runs when its unit starts again after a reload, and the mount point is still removed", async () => {
    const [image, media] = ["'a$x;y.img'", "'m$x;y'"];
    const { where } = await bed.json(`
      image ${image} AGAIN
      stc-mount --user --json=short --media-dir=${media} ${image}
    `);
    const check = quote(
      await bed.sh(`
        cd $XDG_RUNTIME_DIR/systemd/transient
        ls stc-fsck-*
      `),
    );
    await bed.sh(`
      systemd-run --user --quiet -p After=${check.replaceAll("\\", "\\\\")} sleep 100
      systemctl --user daemon-reload
      systemctl --user stop ${quote(where)}
      await test ! -e ${quote(where)}
      systemctl --user start ${check}
      journalctl --sync
    `);
    expect(await bed.sh(`journalctl -o cat -t ${check} | grep -c '^AGAIN: clean'`)).toBe("2");
  });

  test("is skipped when the image is attached under a name that this namespace does not have", async () => {
    await bed.sh(`
      image twin.img
      debugfs -w -R 'ssv state 2' twin.img
      ln twin.img other
      loop other
      rm other
      stc-mount --user twin.img m
      stc-umount --user m
    `);
    expect(await bed.sh("dumpe2fs -h twin.img | grep '^Filesystem state'")).toContain("with errors");
  });

  test("does not run on an image that is mounted elsewhere", async () => {
    const { units } = await bed.json(`
      image a.img
      stc-mount --user -q a.img a
      stc-mount --user --json=short a.img b
    `);
    expect(units).toEqual(["run-work-b.mount"]);
  });
});
