import { expect, test } from "vitest";
import { addToFstab, guest, LONG } from "./guest.ts";

const VAULT = `printf secret >key; truncate -s 32M a.img; luks a.img; loop a.img >dev
  echo 'systemctl stop systemd-cryptsetup@vault; rm /etc/crypttab' >undo`;

test(
  "systemd's unit for a line is started as it is, with its drop-ins; a line that changed since is not",
  LONG,
  async () => {
    await guest.sh(`mkdir data; mkdir -p /run/systemd/system/mnt-b.mount.d; echo 'rm -r /run/systemd/system/mnt-b.mount.d' >undo
    printf '[Mount]\\nOptions=size=2M\\n' >/run/systemd/system/mnt-b.mount.d/a.conf
    ${addToFstab("/work/data/ /mnt/a none bind 0 0", "t /mnt/b tmpfs size=1M 0 0 junk", "t /mnt/c tmpfs comment=systemd.automount", "t /mnt/d tmpfs noauto")}`);
    const run = async () =>
      (await guest.json("stc-mount -a --json=short")).filter(({ changed }) => changed).map(({ units }) => units[0]);
    expect(await run()).toEqual(["mnt-a.mount", "mnt-b.mount", "mnt-c.automount"]);
    expect([await run(), await guest.sh("clean; options /mnt/b")]).toEqual([[], expect.stringContaining("size=2048k")]);
    expect(await guest.refused("sed -i '/mnt.d/s/noauto/ro,noauto/' /etc/fstab; stc-mount /mnt/d")).toContain(
      "daemon-reload",
    );
    expect((await guest.run("stc verify")).stderr).toMatch(/fstab:6: systemd has not read/);
    await guest.sh("stc-umount /mnt/{a,b,c}");
  },
);

test(
  "an interrupt cancels the job of an fstab unit, and a failure locks the volume that the job unlocked",
  LONG,
  async () => {
    await guest.sh(`${VAULT}; echo "vault $(cat dev) /work/key luks,noauto" >/etc/crypttab
    ${addToFstab("LABEL=never /mnt/a ext4 noauto 0 2", "/dev/mapper/vault /mnt/b ext4 noauto,bogus 0 0")}`);
    expect(
      await guest.refused("stc-mount /mnt/a & await sh -c 'systemctl list-jobs | grep mnt-a'; kill $!; wait $!"),
    ).toContain("interrupted");
    expect(await guest.refused("no_jobs; stc-mount /mnt/b")).toContain("bogus");
    await guest.sh("locked; no_jobs");
  },
);

test("an fstab unit asks for its passphrase on the terminal, and the volume that stays open is named", async () => {
  await guest.sh(`${VAULT}; echo "vault $(cat dev) none luks,noauto" >/etc/crypttab
    ${addToFstab("/dev/mapper/vault /mnt/a ext4 noauto 0 0")}
    { await grep -i passphrase out; sleep 2; echo secret; await grep Mounted out; } | terminal 'stc-mount /mnt/a' >out`);
  const warning = await guest.sh("stc-umount -q /mnt/a 2>&1; not locked");
  expect(warning).toContain("/dev/mapper/vault stays open");
  await guest.sh(`${/run: (.*)/.exec(warning)[1]}; locked`);
});

test("a crypttab line with a keyscript lends its name, and one that stc cannot use goes by systemd's unit", async () => {
  await guest.sh(`${VAULT}; echo "vault $(cat dev) group luks,noauto,keyscript=decrypt_keyctl" >/etc/crypttab
    stc verify --crypttab=/etc/crypttab; stc-mount --key-file=key $(cat dev); test -b /dev/mapper/vault; stc-umount vault
    echo ".vault $(cat dev) /work/key luks,noauto" >/etc/crypttab`);
  expect(await guest.refused("stc start .vault")).toContain("cannot be the name of a mapping");
  await guest.sh("systemctl daemon-reload; stc start .vault; test -b /dev/mapper/.vault; stc stop .vault; locked");
});

test.each(["/mnt/d1/data=RW:/mnt/d2/data", "/mnt/d*"])("the pool %s needs all its branches", async (branches) => {
  await guest.sh(`mkdir -p d/data /mnt/d2/data; image a.img d1 -d d; image b.img d2 -d d; loop a.img
    printf '%s\\n' '${branches} /mnt/pool fuse.mergerfs minfreespace=1M' 'LABEL=d1 /mnt/d1 ext4' 'LABEL=d2 /mnt/d2 ext4 nofail' >table`);
  expect(await guest.refused("stc-mount -a --fstab=table")).toContain("it needs /mnt/d2, which is not mounted");
  expect(await guest.refused("mounted /mnt/d1; stc-mount --fstab=table /mnt/pool")).toContain("it needs /mnt/d2");
  await guest.sh(`not mounted /mnt/pool; loop b.img; stc-mount --fstab=table /mnt/pool; mounted /mnt/d2; touch /mnt/pool/f
    stc-mount -a --json=short --fstab=table | not grep '"changed":true'; stc-umount /mnt/{pool,d1,d2}
    # mergerfs outlives its mount, and keeps its unit loaded meanwhile.
    stc-mount -a --fstab=table; stc-umount /mnt/{pool,d1,d2}; systemctl kill -s KILL mnt-pool.mount || true; expect_clean`);
});

/** systemd's own work grows with the square of this, and 1,000 take an emulated guest a quarter of an hour. */
const MOUNTS = Number(process.env.MOUNTS ?? 150);

test(
  `${MOUNTS} mounts and unmounts, with a manager that is late with its answers, end with a true report`,
  LONG,
  async () => {
    const changed = async (command) =>
      (
        await guest
          .inBackground(`SYSTEMD_BUS_TIMEOUT=${Math.ceil(MOUNTS / 40) + 4} ${command} --json=short`)
          .then(JSON.parse)
      ).filter((row) => row.changed && !row.error);
    await guest.sh(`seq ${MOUNTS} | sed 's,.*,t /mnt/m/& tmpfs size=1M,' >table`);
    expect(await changed("stc-mount -a --fstab=table")).toHaveLength(MOUNTS);
    expect(await guest.sh("grep -c ' /mnt/m/' /proc/self/mountinfo")).toBe(`${MOUNTS}`);
    expect(await changed("stc-umount -R /mnt/m")).toHaveLength(MOUNTS);
    await guest.sh("not grep ' /mnt/m/' /proc/self/mountinfo; clean");
  },
);
