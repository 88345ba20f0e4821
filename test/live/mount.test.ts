import { describe, expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { bed } from "./manager.ts";

const MEDIA = "/run/media/system";

test("an image is mounted under its label, written, unmounted, and leaves nothing", async () => {
  await bed.sh("image a.img photos");
  const dry = await bed.json("stc-mount --user --dry-run --json=short a.img; clean");
  const real = await bed.json("stc-mount --user --json=pretty a.img");
  expect(real).toMatchObject({ what: "/run/work/a.img", where: `${MEDIA}/photos`, type: "ext4", changed: true });
  expect(dry).toEqual(real);
  await bed.sh("echo kept >$MEDIA/photos/f; stc-umount --user a.img; clean");
  expect(await bed.sh("debugfs -R 'cat f' a.img")).toBe("kept");
});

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
    await bed.sh(`systemctl --user daemon-reload; stc-umount --user ${quote(`LABEL=${label}`)}; clean`);
  });

  test("a label that is not UTF-8", async () => {
    await bed.sh("image a.img $'caf\\xe9'; D=$(loop a.img); stc-mount --user LABEL=$'caf\\xe9'; mounted $MEDIA/caf_");
    await bed.sh("stc-umount --user 'LABEL=caf\\xe9'; clean");
  });

  test("without a label, the file's name; --media-dir moves it", async () => {
    await bed.sh(
      "image 'no label.img'; stc-mount --user --media-dir=media 'no label.img'; mounted $PWD/media/no_label.img",
    );
  });

  test("equal labels get the start of the UUID and then a number; an empty directory is no collision", async () => {
    const uuid = "12345678-0000-0000-0000-000000000000";
    await bed.sh(
      `mkdir -p $MEDIA/DATA; for n in 1 2 3 4; do image $n.img DATA -U ${uuid}; stc-mount --user $n.img; done`,
    );
    expect(await bed.sh("echo $(ls $MEDIA)")).toBe("DATA DATA-12345678 DATA-12345678-2 DATA-12345678-3");
    const again = await bed.json("stc-umount --user -q 1.img; stc-mount --user --json=short 3.img");
    expect(again).toMatchObject({ where: `${MEDIA}/DATA-12345678-2`, changed: false });
  });

  test("25 Japanese characters get the manager's own hashed name", async () => {
    const where = `/run/work/${"ありがとう".repeat(5)}`;
    const { units } = await bed.json(`stc-mount --user --json=short -T ${where}`);
    const list = "systemctl --user list-units --plain --no-legend --full 'run-work-*.mount' | cut -d ' ' -f 1 | grep .";
    await bed.sh(`stc-umount --user ${where}; mount -t tmpfs x ${where}; names() { ${list}; }; await names`);
    expect(units).toEqual([await bed.sh(list)]);
  });
});

describe("WHERE", () => {
  test("may be relative, pass through a symlink and not exist; it stays afterwards", async () => {
    await bed.sh("image a.img; mkdir -p real/in; ln -s real/in link; stc-mount --user a.img link/../new/dir");
    await bed.sh("mounted $PWD/real/new/dir; stc-umount --user link/../new/dir; test -d real/new/dir; clean");
  });

  test.each(["a b", "q\"u'o", "p%n", "d$x", "b\\s", "t\tt", "c,d", "-x"])("%j survives a reload", async (name) => {
    const where = quote(`/run/work/${name}`);
    await bed.sh(`image ${where}.img; stc-mount --user ${where}.img ${where}; systemctl --user daemon-reload`);
    expect(await bed.json(`stc-mount --user --json=short ${where}.img ${where}`)).toMatchObject({ changed: false });
    await bed.sh(`mounted ${where}; stc-umount --user ${where}.img; clean`);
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
    expect(await bed.refused(`touch file; stc-mount --user -T ${where}`)).toContain(cause);
    expect(await bed.sh("clean; ls")).toBe("file");
  });
});

describe("tags", () => {
  test("UUID= and LABEL= find a device that udev has not seen", async () => {
    await bed.sh(`image a.img only-here; loop a.img; U=$(blkid -p -o value -s UUID a.img)
      stc-mount --user LABEL=only-here one; stc-mount --user "UUID=\${U^^}" two
      mounted $PWD/one; mounted $PWD/two; stc-umount --user UUID=$U; clean`);
  });

  test("a label that two devices have names both, and mounts neither", async () => {
    const devices = await bed.sh("image a.img twin; image b.img twin; loop a.img; loop b.img");
    const error = await bed.refused("stc-mount --user LABEL=twin m");
    for (const device of devices.split("\n")) expect(error).toContain(`${device}  ext4`);
    await bed.sh("clean; test ! -e m");
  });
});

describe("the same command again", () => {
  test("changes nothing; another source or other options are refused", async () => {
    await bed.sh("image a.img; image b.img; stc-mount --user -o noexec a.img m");
    expect(await bed.json("stc-mount --user --json=short -o noexec ./a.img m/")).toMatchObject({ changed: false });
    expect(await bed.refused("stc-mount --user b.img m")).toMatch(
      /held by a live mount, with another source\n.*a\.img/,
    );
    expect(await bed.refused("stc-mount --user -o ro a.img m")).toContain("with other options");
    expect(await bed.refused("stc-mount --user -o noexec -p LazyUnmount=yes a.img m")).toContain("without LazyUnmount");
    expect(await bed.sh("grep -c work/m /proc/self/mountinfo")).toBe("1");
  });

  test("recognises a mount that mount(8) made", async () => {
    await bed.sh("image a.img; mkdir m; mount a.img m");
    expect(await bed.json("stc-mount --user --json=short a.img m")).toMatchObject({ changed: false });
  });

  test("works after a bad option, whose cause shows even with -q", async () => {
    const error = await bed.refused("image a.img; stc-mount --user -q -o bogus a.img m");
    expect(error).toMatch(/Unknown parameter 'bogus'|Unrecognized mount option "bogus"/);
    await bed.sh("expect_clean; test ! -e m; stc-mount --user a.img m; mounted $PWD/m");
  });

  test("works after a failure that nobody waited for", async () => {
    await bed.sh(`image a.img; stc-mount --user --no-block -o bogus a.img m
      await systemctl --user is-failed run-work-m.mount; stc-mount --user a.img m; mounted $PWD/m`);
  });

  test("works while another unit still names the old one", async () => {
    await bed.sh(`stc-mount --user -T m; systemd-run --user -q -p After=run-work-m.mount sleep 100
      stc-umount --user m; stc-mount --user -T -o size=2M m; options $PWD/m | grep size=2048k`);
  });
});

describe("options", () => {
  test("add up", async () => {
    expect(await bed.sh("image a.img; stc-mount --user -q -o ro -o noexec a.img m; options $PWD/m")).toMatch(
      /^ro,noexec/,
    );
  });

  test("remount, with and without the source", async () => {
    await bed.sh("image a.img; D=$(loop a.img); stc-mount --user -o noexec $D m; stc-mount --user -o remount,ro $D m");
    expect(await bed.sh("options $PWD/m")).toMatch(/^ro,noexec/);
    expect(await bed.sh("stc-mount --user -q -o remount,rw m; options $PWD/m")).toMatch(/^rw,noexec/);
    const error = await bed.refused("exec 3>m/f; hold sleep 99; exec 3>&-; stc-mount --user -o remount,ro m");
    expect(error).toMatch(/sleep +root +open file f/);
  });

  test("that only fstab knows are translated, or warned of", async () => {
    const options = "x-systemd.mount-timeout=7,x-systemd.after=a.service,x-systemd.makefs,x-systemd.afer=b";
    const { stderr, status } = await bed.run(`stc-mount --user -T -o ${options} m`);
    expect(status).toBe(0);
    expect(stderr).toMatch(/did you mean x-systemd.after[\s\S]*makefs has no effect/);
    expect(await bed.sh("show $PWD/m TimeoutUSec; show $PWD/m After")).toMatch(/^7s\n.*a\.service/);
  });

  test("-T follows the umask, and --owner works where files can have one owner", async () => {
    const made = await bed.sh(
      "umask 027; stc-mount --user -q -T --owner=daemon name m; stat -c '%a %U' m; findmnt -no SOURCE m",
    );
    expect(made).toBe("750 daemon\nname");
    expect(await bed.refused("image a.img; stc-mount --user --owner=daemon a.img e")).toContain(
      "does not work on ext4",
    );
    expect(await bed.refused("stc-mount --user -T --owner=nobody-here e")).toContain("no user nobody-here");
  });
});

describe("sources that are no device", () => {
  test("a file is bound onto a file, with no fsck, and unmounted by that name", async () => {
    const { units } = await bed.json("image a.img; touch b; stc-mount --user --json=short -o bind a.img b");
    expect(units).toEqual(["run-work-b.mount"]);
    await bed.sh("cmp a.img b; stc-umount --user b; test ! -s b; clean");
  });

  test("overlay is passed through", async () => {
    const script = "mkdir a b; touch a/1 b/2; stc-mount --user -q -t overlay -o lowerdir=$PWD/a:$PWD/b overlay m; ls m";
    expect(await bed.sh(script)).toBe("1\n2");
  });
});

// The check is skipped if a loop device has a file of that path, in any namespace, so these names are used nowhere else.
describe("fsck", () => {
  test("repairs a dirty image first, unless --fsck=no", async () => {
    await bed.sh("for n in a b; do image dirty-$n.img; debugfs -w -R 'ssv state 2' dirty-$n.img; done");
    await bed.sh("stc-mount --user dirty-a.img a; stc-mount --user --fsck=no dirty-b.img b; stc-umount --user a b");
    const states = await bed.sh("for n in a b; do dumpe2fs -h dirty-$n.img | sed -n 's/^Filesystem state: *//p'; done");
    expect(states).toMatch(/^clean\n.*with errors$/);
  });

  test("stops the mount of a damaged image, in its own words", async () => {
    await bed.sh("image bad.img bad; printf 'clri <2>\\nssv state 2\\n' | debugfs -w -f - bad.img");
    const error = await bed.refused("stc-mount --user bad.img");
    expect(error).toMatch(/file system check failed[\s\S]*RUN fsck MANUALLY[\s\S]*repair it with: fsck/);
    await bed.sh("expect_clean");
  });

  test("read-only media with a dirty journal are mounted, unchanged", async () => {
    await bed.sh("image a.img; debugfs -w -R 'feature needs_recovery' a.img; sha1sum a.img >sum");
    for (const source of ["$(loop a.img -r)", "-o ro a.img"]) {
      const { stderr, status } = await bed.run(`stc-mount --user ${source} m; options $PWD/m | grep ^ro`);
      expect([status, stderr]).toEqual([0, expect.stringContaining("journal is not replayed")]);
      await bed.sh("stc-umount --user a.img; sha1sum -c sum");
    }
  });

  test("is skipped when its unit starts again while the image is attached, as behind an automount", async () => {
    const ran = "systemctl --user show --value -p ExecMainExitTimestampMonotonic stc-fsck-run-work-m.service";
    const first = await bed.sh(
      `image again.img; stc-mount --user -q again.img m; systemctl --user daemon-reload; ${ran}`,
    );
    expect(Number(first)).toBeGreaterThan(0);
    const restart = "systemctl --user restart --job-mode=ignore-dependencies stc-fsck-run-work-m.service";
    await bed.sh(`${restart}; mounted $PWD/m; journalctl --sync`);
    expect(await bed.sh("journalctl -o cat -t stc-fsck-run-work-m.service | grep -c again.img:")).toBe("1");
  });

  test("runs when its unit starts again after a reload, and the mount point is still removed", async () => {
    const [image, media] = ["'a$x;y.img'", "'m$x;y'"];
    const { where } = await bed.json(
      `image ${image} AGAIN; stc-mount --user --json=short --media-dir=${media} ${image}`,
    );
    const check = quote(await bed.sh("cd $XDG_RUNTIME_DIR/systemd/transient; ls stc-fsck-*"));
    await bed.sh(`systemd-run --user --quiet -p After=${check.replaceAll("\\", "\\\\")} sleep 100; systemctl --user daemon-reload
      systemctl --user stop ${quote(where)}; await test ! -e ${quote(where)}
      systemctl --user start ${check}; journalctl --sync`);
    expect(await bed.sh(`journalctl -o cat -t ${check} | grep -c '^AGAIN: clean'`)).toBe("2");
  });

  test("is skipped when the image is attached under a name that this namespace does not have", async () => {
    await bed.sh(`image twin.img; debugfs -w -R 'ssv state 2' twin.img; ln twin.img other; loop other; rm other
      stc-mount --user twin.img m; stc-umount --user m`);
    expect(await bed.sh("dumpe2fs -h twin.img | grep '^Filesystem state'")).toContain("with errors");
  });

  test("does not run on an image that is mounted elsewhere", async () => {
    const { units } = await bed.json("image a.img; stc-mount --user -q a.img a; stc-mount --user --json=short a.img b");
    expect(units).toEqual(["run-work-b.mount"]);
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
      "truncate -s 200M b; mkfs.btrfs -q b; image x; truncate -s 200M x; dd if=b of=x bs=64K skip=1 seek=1 count=1 conv=notrunc",
      "two signatures",
    ],
  ])("%s", async (make, cause) => {
    await bed.sh(make);
    expect(await bed.refused("stc-mount --user x")).toContain(cause);
    await bed.sh("clean");
  });

  test("a type without a driver", async () => {
    expect(await bed.refused("image a.img; stc-mount --user -t madeupfs a.img m")).toMatch(
      /unknown filesystem type[\s\S]*no driver for madeupfs/,
    );
  });

  test("a failed dependency is named, with its own words", async () => {
    await bed.sh(
      `printf '[Unit]\\nDefaultDependencies=no\\n[Service]\\nType=oneshot\\nSyslogIdentifier=%%n\\nExecStart=ls /gone\\n' >/run/units/dep.service`,
    );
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
  await bed.sh(`printf '[Unit]\\nDefaultDependencies=no\\n[Service]\\nExecStart=touch /run/work/%%i\\n' >/run/units/backup@.service
    image a.img pics; stc-mount --user -p 'Wants=backup@%N.service' a.img; await test -e run-media-system-pics`);
});

test("the directory that stc named goes however the mount ends, unless something is in it", async () => {
  await bed.sh("image a.img L");
  for (const end of ["umount $MEDIA/L", "systemctl --user stop run-media-system-L.mount"]) {
    await bed.sh(`stc-mount --user a.img; ${end}; expect_clean`);
  }
  await bed.sh("mkdir $MEDIA/L; touch $MEDIA/L/f; stc-mount --user a.img; stc-umount --user a.img; test -e $MEDIA/L/f");
});
