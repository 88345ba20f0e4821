import { describe, expect, test } from "vitest";
import { GONE, TREE } from "./image-scripts.ts";
import { bed } from "./manager.ts";

const DISSECT = "stc dissect --user";

describe("stc dissect", () => {
  test("reports on an image, and like -r changes no byte of it, though its journal is dirty", async () => {
    await bed.sh(`
      ${TREE}
      debugfs -w -R 'feature needs_recovery' 'a.img?offset=1048576'
      sha1sum a.img >sum
    `);
    const report = await bed.json(`${DISSECT} --json=short a.img`);
    expect(report).toMatchObject({
      partitionTable: "gpt",
      osRelease: ["ID=test", "PRETTY_NAME=Test OS"],
      machineId: "0123456789abcdef0123456789abcdef",
    });
    expect(report.mounts.map(({ designator }) => designator)).toEqual(["root", "home", "esp", "swap"]);
    expect(await bed.sh(`${DISSECT} a.img`)).toMatch(/OS release: ID=test[\s\S]* 3 +srv \(unused\) +rw +8M +ext4/);
    expect(await bed.refused(`${DISSECT} -m a.img m`)).toContain("--mkdir");
    await bed.sh(`
      ${DISSECT} -rM a.img m
      not touch m/f
      ${DISSECT} -U m
      test ! -e m
      ${GONE}
      sha1sum -c sum
    `);
    await bed.sh(`
      device=$(loop a.img -P)
      ${DISSECT} $device
      ${DISSECT} -rM $device m
      ${DISSECT} -U m
      clean
      sha1sum -c sum
    `);
  });

  test.each([
    ["a bare file system", "image a.img R -d r"],
    ["one MBR partition", "disk a.img dos 83; fill a.img 1 R r"],
    ["one GPT partition", "disk a.img gpt linux-generic; fill a.img 1 R r"],
    ["the newest root", "disk a.img gpt root-ARCH,name=os_9 root-ARCH,name=os_10; fill a.img 1 old; fill a.img 2 R r"],
  ])("takes %s as the root", async (_name, make) => {
    const output = await bed.sh(`
      os r
      ${make}
      ${DISSECT} -qM a.img m
      mounts $PWD/m
      options $PWD/m
    `);
    expect(output).toMatch(/^\. R rw\n.*nodev.*discard/);
    await bed.sh(`
      ${DISSECT} -u m
      ${GONE}
    `);
  });

  test("gives an image with only /usr a root", async () => {
    await bed.sh(`
      os r
      disk a.img gpt usr-ARCH
      fill a.img 1 U r/usr
    `);
    const output = await bed.sh(`
      ${DISSECT} -x a.img /usr/lib/os-release
      stc-mount --user -q a.img m
      stc-umount --user -q a.img
      ${GONE}
    `);
    expect(output).toContain("ID=test");
  });

  test("follows the policy and the filter", async () => {
    await bed.sh(`
      disk a.img gpt root-ARCH,name=a_1 root-ARCH,name=b_1 home
      fill a.img 1 A
      fill a.img 2 B
      fill a.img 3 H
    `);
    const mounted = (flags) =>
      bed.sh(`
        ${DISSECT} -qM ${flags} a.img m
        mounts $PWD/m
        ${DISSECT} -qU m
      `);
    expect(await mounted("--image-policy=root=ext4 '--image-filter=root=a_*'")).toBe(". A rw");
    for (const [policy, cause] of [
      ["root=verity", "is unprotected"],
      ["root=open:home=absent", "exists"],
      ["root=xfs", "holds ext4"],
      ["root=open:usr=unprotected", "is missing"],
    ]) {
      expect(await bed.refused(`${DISSECT} -M --image-policy=${policy} a.img m`)).toContain(cause);
    }
  });

  test("copies files, directories and streams both ways, with mode, times and attributes", async () => {
    await bed.sh(`
      os r
      image a.img R -d r
      mkdir -p d/sub
      echo one >d/sub/f
      ln -s sub/f d/link
      chmod 741 d/sub/f
      chown 7 d/sub/f
      setfattr -n user.a -v b d/sub/f
      touch -d @1000000000 d/sub/f
      ${DISSECT} -a a.img d /srv/d
      ${DISSECT} -a a.img d/sub/f /etc
      echo piped | ${DISSECT} -a a.img /etc/machine-id
      ${DISSECT} -x a.img /srv/d out
      ${DISSECT} -x a.img /etc/f file
    `);
    const facts = await bed.sh(`
      stat -c '%a %u %Y' out/sub/f file
      getfattr --only-values -n user.a out/sub/f file
      readlink out/link
      ${DISSECT} -x a.img etc/machine-id -
    `);
    expect(facts).toBe("741 7 1000000000\n741 0 1000000000\nbbsub/f\npiped");
    expect(await bed.refused(`${DISSECT} -x a.img /nothing`)).toContain("the image has no /nothing");
    await bed.sh(GONE);
  });

  test("never follows an image's symlinks to the host", async () => {
    await bed.sh(`
      mkdir -p host r/run/work/host r/srv d/dir
      echo host >host/f
      echo image >r/run/work/host/f
      echo new | tee d/dir/f >d/file
      ln -s /run/work/host r/srv/dir
      ln -s /run/work/host/f r/srv/file
      ln -s ../../../../../../../run/work/host r/up
      image a.img R -d r
    `);
    const output = await bed.sh(`
      ${DISSECT} -x a.img /srv/file
      ${DISSECT} -x a.img /up/f
      ${DISSECT} -x a.img /../../run/work/host/f
    `);
    expect(output).toBe("image\nimage\nimage");
    await bed.sh(`
      echo stream | ${DISSECT} -a a.img /srv/file
      ${DISSECT} -x a.img /srv out
      ${DISSECT} -a a.img d /srv
    `);
    expect(
      await bed.sh(`
        ${DISSECT} -x a.img /run/work/host/f
        cat host/f
        ls host
      `),
    ).toBe("new\nhost\nf");
    // out/dir is now a link to the host, which a second image must not write through.
    await bed.sh("image b.img R -d d");
    expect(await bed.refused(`${DISSECT} -x b.img / out`)).toContain("dir is in the way");
    expect(await bed.sh("cat host/f")).toBe("host");
  });

  test("a full image keeps the old file; a slow copy shows progress; SIGKILL leaves no mount", async () => {
    await bed.sh(`
      os r
      image a.img R -d r
      head -c 30M /dev/urandom >big
    `);
    expect(await bed.refused(`${DISSECT} -a a.img big /etc/machine-id`)).toContain("No space left");
    expect(await bed.sh(`${DISSECT} -x a.img /etc/machine-id`)).toMatch(/^0123/);
    await bed.sh(`
      mkfifo pipe
      { echo some; await grep Copying out; } >pipe &
      terminal '${DISSECT} -a a.img /f <pipe' >out
      ${GONE}
    `);
    await bed.sh(`
      exec 3<>pipe
      ${DISSECT} -a a.img /g <pipe &
      await sh -c 'ls /run/stc/mounts/*/root/.stc-*'
      kill -KILL $!
      expect_clean
      ${GONE}
    `);
  });
});
