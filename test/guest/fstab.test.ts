import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";

/** Gives the device of a LUKS volume that the file `key` opens. */
function makeVault() {
  return guest.sh(`
    echo 'systemctl stop systemd-cryptsetup@vault; rm /etc/crypttab' >>undo
    secret_vault vault.img
    loop vault.img
  `);
}

test("systemd's unit for a line is started as it is, with its drop-ins; a line that changed since is not", async () => {
  await guest.sh(`
    mkdir data
    mkdir -p /run/systemd/system/mnt-b.mount.d
    echo 'rm -r /run/systemd/system/mnt-b.mount.d' >>undo
    printf '%s\\n' [Mount] Options=size=2M >/run/systemd/system/mnt-b.mount.d/size.conf
  `);
  await guest.sh(
    addToFstab(
      "/work/data/ /mnt/a none bind 0 0",
      "t /mnt/b tmpfs size=1M 0 0 junk",
      "t /mnt/c tmpfs comment=systemd.automount",
      "t /mnt/d tmpfs noauto",
    ),
  );
  const mountAll = async () =>
    (await guest.json("stc-mount -a --json=short")).filter(({ changed }) => changed).map(({ units }) => units[0]);

  expect(await mountAll()).toEqual(["mnt-a.mount", "mnt-b.mount", "mnt-c.automount"]);
  expect(await mountAll()).toEqual([]);
  expect(await guest.sh("options /mnt/b")).toContain("size=2048k");
  await guest.sh("clean");

  await guest.sh("sed -i '/mnt.d/s/noauto/ro,noauto/' /etc/fstab");
  const line = await guest.sh("sed -n '/mnt.d/=' /etc/fstab");
  expect(await guest.refused("stc-mount /mnt/d")).toContain("daemon-reload");
  // The changed line is only a warning. The error is the junk in the line of /mnt/b.
  expect(await guest.refused("stc verify")).toContain(`fstab:${line}: systemd has not read`);
  await guest.sh("stc-umount /mnt/{a,b,c}");
});

test("an interrupt cancels the job of an fstab unit", async () => {
  await guest.sh(addToFstab("LABEL=never /mnt/a ext4 noauto 0 2"));

  await guest.sh(`
    in_background mounting stc-mount /mnt/a
    await has_job mnt-a
    kill $(cat mounting.pid)
  `);

  expect(await guest.refused("outcome_of mounting")).toContain("interrupted");
  await guest.sh("no_jobs");
});

test("a failure of an fstab unit locks the volume that its job unlocked", async () => {
  await guest.sh(`echo "vault ${await makeVault()} /work/key luks,noauto" >/etc/crypttab`);
  await guest.sh(addToFstab("/dev/mapper/vault /mnt/b ext4 noauto,bogus 0 0"));

  expect(await guest.refused("stc-mount /mnt/b")).toContain("bogus");

  await guest.sh(`
    locked
    no_jobs
  `);
});

test("an fstab unit asks for its passphrase on the terminal, and the volume that stays open is named", async () => {
  await guest.sh(`echo "vault ${await makeVault()} none luks,noauto" >/etc/crypttab`);
  await guest.sh(addToFstab("/dev/mapper/vault /mnt/a ext4 noauto 0 0"));
  await guest.sh(`
    answer_prompts '[Pp]assphrase' 'stc-mount /mnt/a' secret
    grep Mounted screen
  `);

  const warning = await guest.sh("stc-umount -q /mnt/a 2>&1");

  expect(warning).toContain("/dev/mapper/vault stays open");
  const [, remedy] = /run: (.*)/.exec(warning);
  await guest.sh(`
    not locked
    ${remedy}
    locked
  `);
});

test("a crypttab line with a keyscript lends its name; one that stc cannot use goes by systemd's unit", async () => {
  const device = await makeVault();
  await guest.sh(`
    echo "vault ${device} group luks,noauto,keyscript=decrypt_keyctl" >/etc/crypttab
    stc verify --crypttab=/etc/crypttab
    stc-mount --key-file=key ${device}
    test -b /dev/mapper/vault
    stc-umount vault
  `);

  await guest.sh(`echo ".vault ${device} /work/key luks,noauto" >/etc/crypttab`);
  expect(await guest.refused("stc start .vault")).toContain("cannot be the name of a mapping");
  await guest.sh(`
    systemctl daemon-reload
    stc start .vault
    test -b /dev/mapper/.vault
    stc stop .vault
    locked
  `);
});

test.each(["/mnt/d1/data=RW:/mnt/d2/data", "/mnt/d*"])("the pool %s needs all its branches", async (branches) => {
  await guest.sh(`
    mkdir -p branch/data /mnt/d2/data
    image d1.img d1 -d branch
    image d2.img d2 -d branch
    loop d1.img
    cat >table <<END
    ${branches} /mnt/pool fuse.mergerfs minfreespace=1M
    LABEL=d1 /mnt/d1 ext4
    LABEL=d2 /mnt/d2 ext4 nofail
    END
  `);

  expect(await guest.refused("stc-mount -a --fstab=table")).toContain("it needs /mnt/d2, which is not mounted");
  await guest.sh("mounted /mnt/d1");
  expect(await guest.refused("stc-mount --fstab=table /mnt/pool")).toContain("it needs /mnt/d2");
  await guest.sh("not mounted /mnt/pool");

  await guest.sh(`
    loop d2.img
    stc-mount --fstab=table /mnt/pool
    mounted /mnt/d2
    touch /mnt/pool/f
  `);
  const again = await guest.json("stc-mount -a --json=short --fstab=table");
  expect(again.map(({ changed }) => changed)).toEqual([false, false, false]);

  await guest.sh(`
    stc-umount /mnt/{pool,d1,d2}
    stc-mount -a --fstab=table
    stc-umount /mnt/{pool,d1,d2}

    # mergerfs may outlive its mount, and keeps its unit loaded meanwhile.
    systemctl kill -s KILL mnt-pool.mount || true
    expect_clean
  `);
});

/** systemd's own work grows with the square of this, and 1,000 take an emulated guest a quarter of an hour. */
const MOUNTS = Number(process.env.MOUNTS ?? 150);

test(
  `${MOUNTS} mounts and unmounts, with a manager that is late with its answers, end with a true report`,
  async () => {
    const changedBy = async (command) => {
      const seconds = Math.ceil(MOUNTS / 40) + 4;
      const rows = JSON.parse(await guest.inBackground(`SYSTEMD_BUS_TIMEOUT=${seconds} ${command} --json=short`));
      return rows.filter((row) => row.changed && !row.error);
    };
    await guest.sh(`seq ${MOUNTS} | sed 's,.*,t /mnt/m/& tmpfs size=1M,' >table`);

    expect(await changedBy("stc-mount -a --fstab=table")).toHaveLength(MOUNTS);
    expect(await guest.sh("grep -c ' /mnt/m/' /proc/self/mountinfo")).toBe(`${MOUNTS}`);

    expect(await changedBy("stc-umount -R /mnt/m")).toHaveLength(MOUNTS);
    await guest.sh(`
      not grep ' /mnt/m/' /proc/self/mountinfo
      clean
    `);
  },
  600_000 + MOUNTS * 1200,
);
