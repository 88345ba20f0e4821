import { describe, expect, test } from "vitest";
import { bed } from "./manager.ts";
import { writeService } from "./units.ts";

const MEDIA = "/run/media/system";

test("an image is mounted under its label, written, unmounted, and leaves nothing", async () => {
  await bed.sh("image a.img photos");
  const dry = await bed.json(`
    stc-mount --user --dry-run --json=short a.img
    clean
  `);
  const real = await bed.json("stc-mount --user --json=pretty a.img");
  expect(real).toMatchObject({ what: "/run/work/a.img", where: `${MEDIA}/photos`, type: "ext4", changed: true });
  expect(dry).toEqual(real);
  await bed.sh(`
    echo kept >$MEDIA/photos/f
    stc-umount --user a.img
    clean
  `);
  expect(await bed.sh("debugfs -R 'cat f' a.img")).toBe("kept");
});

describe("tags", () => {
  test("UUID= and LABEL= find a device that udev has not seen", async () => {
    await bed.sh(`
      image a.img only-here
      loop a.img
      U=$(blkid -p -o value -s UUID a.img)
      stc-mount --user LABEL=only-here one
      stc-mount --user "UUID=\${U^^}" two
      mounted $PWD/one
      mounted $PWD/two
      stc-umount --user UUID=$U
      clean
    `);
  });

  test("a label that two devices have names both, and mounts neither", async () => {
    const devices = await bed.sh(`
      image a.img twin
      image b.img twin
      loop a.img
      loop b.img
    `);
    const error = await bed.refused("stc-mount --user LABEL=twin m");
    for (const device of devices.split("\n")) expect(error).toContain(`${device}  ext4`);
    await bed.sh(`
      clean
      test ! -e m
    `);
  });
});

describe("the same command again", () => {
  test("changes nothing; another source or other options are refused", async () => {
    await bed.sh(`
      image a.img
      image b.img
      stc-mount --user -o noexec a.img m
    `);
    expect(await bed.json("stc-mount --user --json=short -o noexec ./a.img m/")).toMatchObject({ changed: false });
    expect(await bed.refused("stc-mount --user b.img m")).toMatch(/already has a mount, with another source\n.*a\.img/);
    expect(await bed.refused("stc-mount --user -o ro a.img m")).toContain("with other options");
    expect(await bed.refused("stc-mount --user -o noexec -p LazyUnmount=yes a.img m")).toContain("without LazyUnmount");
    expect(await bed.sh("grep -c work/m /proc/self/mountinfo")).toBe("1");
  });

  test("recognises a mount that mount(8) made", async () => {
    await bed.sh(`
      image a.img
      mkdir m
      mount a.img m
    `);
    expect(await bed.json("stc-mount --user --json=short a.img m")).toMatchObject({ changed: false });
  });

  test("works after a bad option, whose cause shows even with -q", async () => {
    await bed.sh("image a.img");
    const error = await bed.refused("stc-mount --user -q -o bogus a.img m");
    expect(error).toMatch(/Unknown parameter 'bogus'|Unrecognized mount option "bogus"/);
    await bed.sh(`
      expect_clean
      test ! -e m
      stc-mount --user a.img m
      mounted $PWD/m
    `);
  });

  test("works after a failure that nobody waited for", async () => {
    await bed.sh(`
      image a.img
      stc-mount --user --no-block -o bogus a.img m
      await systemctl --user is-failed run-work-m.mount
      stc-mount --user a.img m
      mounted $PWD/m
    `);
  });

  test("works while another unit still names the old one", async () => {
    await bed.sh(`
      stc-mount --user -T m
      systemd-run --user -q -p After=run-work-m.mount sleep 100
      stc-umount --user m
      stc-mount --user -T -o size=2M m
      options $PWD/m | grep size=2048k
    `);
  });
});

describe("options", () => {
  test("add up", async () => {
    const output = await bed.sh(`
      image a.img
      stc-mount --user -q -o ro -o noexec a.img m
      options $PWD/m
    `);
    expect(output).toMatch(/^ro,noexec/);
  });

  test("remount, with and without the source", async () => {
    await bed.sh(`
      image a.img
      device=$(loop a.img)
      stc-mount --user -o noexec $device m
      stc-mount --user -o remount,ro $device m
    `);
    expect(await bed.sh("options $PWD/m")).toMatch(/^ro,noexec/);
    const output = await bed.sh(`
      stc-mount --user -q -o remount,rw m
      options $PWD/m
    `);
    expect(output).toMatch(/^rw,noexec/);
    const error = await bed.refused(`
      exec 3>m/f
      hold sleep 99
      exec 3>&-
      stc-mount --user -o remount,ro m
    `);
    expect(error).toMatch(/sleep +root +open file f/);
  });

  test("that only fstab knows are translated, or warned of", async () => {
    const options = "x-systemd.mount-timeout=7,x-systemd.after=a.service,x-systemd.makefs,x-systemd.afer=b";
    const { stderr, status } = await bed.run(`stc-mount --user -T -o ${options} m`);
    expect(status).toBe(0);
    expect(stderr).toMatch(/did you mean x-systemd.after[\s\S]*makefs has no effect/);
    const output = await bed.sh(`
      show $PWD/m TimeoutUSec
      show $PWD/m After
    `);
    expect(output).toMatch(/^7s\n.*a\.service/);
  });

  test("-T follows the umask, and --owner works where files can have one owner", async () => {
    const made = await bed.sh(`
      umask 027
      stc-mount --user -q -T --owner=daemon name m
      stat -c '%a %U' m
      findmnt -no SOURCE m
    `);
    expect(made).toBe("750 daemon\nname");
    await bed.sh("image a.img");
    expect(await bed.refused("stc-mount --user --owner=daemon a.img e")).toContain("does not work on ext4");
    expect(await bed.refused("stc-mount --user -T --owner=nobody-here e")).toContain("no user nobody-here");
  });
});

describe("sources that are no device", () => {
  test("a file is bound onto a file, with no fsck, and unmounted by that name", async () => {
    const { units } = await bed.json(`
      image a.img
      touch b
      stc-mount --user --json=short -o bind a.img b
    `);
    expect(units).toEqual(["run-work-b.mount"]);
    await bed.sh(`
      cmp a.img b
      stc-umount --user b
      test ! -s b
      clean
    `);
  });

  test("overlay is passed through", async () => {
    const script = `
      mkdir a b
      touch a/1 b/2
      stc-mount --user -q -t overlay -o lowerdir=$PWD/a:$PWD/b overlay m
      ls m
    `;
    expect(await bed.sh(script)).toBe("1\n2");
  });
});

describe("what cannot be mounted is called what it is", () => {
  test.each([
    ["truncate -s 8M x; mkswap x >/dev/null 2>&1", "it is swap space"],
    ["truncate -s 8M x", "empty or unformatted"],
    ["touch x", "empty file"],
    ["mkdir x", "it is a directory"],
    ["mkfifo x", "neither a block device nor a regular file"],
    ["true", "no such file"],
    [
      `
        truncate -s 200M btrfs
        mkfs.btrfs -q btrfs
        image x
        truncate -s 200M x
        dd if=btrfs of=x bs=64K skip=1 seek=1 count=1 conv=notrunc
      `,
      "two signatures",
    ],
  ])("%s", async (make, cause) => {
    await bed.sh(make);
    expect(await bed.refused("stc-mount --user x")).toContain(cause);
    await bed.sh("clean");
  });

  test("a type without a driver", async () => {
    await bed.sh("image a.img");
    expect(await bed.refused("stc-mount --user -t madeupfs a.img m")).toMatch(
      /unknown filesystem type[\s\S]*no driver for madeupfs/,
    );
  });

  test("a failed dependency is named, with its own words", async () => {
    await bed.sh(writeService("dep", "Type=oneshot", "SyslogIdentifier=%n", "ExecStart=ls /gone"));
    const error = await bed.refused("stc-mount --user -T -p Requires=dep.service -p After=dep.service m");
    expect(error).toMatch(/depends on dep.service, which failed\n.*cannot access '\/gone'/);
  });

  test("an unmet condition is no success", async () => {
    expect(await bed.refused("stc-mount --user -T -p ConditionPathExists=/gone m")).toContain("Condition");
  });

  test("a user manager cannot automount", async () => {
    expect(await bed.refused("stc-mount --user -A -T m")).toContain("a user manager cannot automount");
  });
});

test("%N names the mount unit, so that a service can hook onto it", async () => {
  await bed.sh(`
    ${writeService("backup@", "ExecStart=touch /run/work/%i")}
    image a.img pics
    stc-mount --user -p 'Wants=backup@%N.service' a.img
    await test -e run-media-system-pics
  `);
});

test("the directory that stc named goes however the mount ends, unless something is in it", async () => {
  await bed.sh("image a.img L");
  for (const end of ["umount $MEDIA/L", "systemctl --user stop run-media-system-L.mount"]) {
    await bed.sh(`
      stc-mount --user a.img
      ${end}
      expect_clean
    `);
  }
  await bed.sh(`
    mkdir $MEDIA/L
    touch $MEDIA/L/f
    stc-mount --user a.img
    stc-umount --user a.img
    test -e $MEDIA/L/f
  `);
});
