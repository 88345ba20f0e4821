import { expect, test } from "vitest";
import { guest, SYSTEMD } from "./guest.ts";

// Copies of a disk that was not unmounted, beside their running original.

/** `prepare` prints the source. `file` holds its bytes. */
const SOURCES = {
  device: { file: "copy.img", prepare: "loop -P copy.img" },
  "raw image": { file: "copy.img", prepare: "echo copy.img" },
  qcow2: {
    file: "copy.qcow2",
    prepare: `
      qemu-img convert -O qcow2 copy.img copy.qcow2
      echo copy.qcow2
    `,
  },
};

// Each source occurs once with each stack, and once with each file system.
const TYPES = ["ext4", "xfs", "btrfs", "ntfs"];
const ROWS = ["plain", "partitions", "encrypted", "mirrored"].flatMap((stack, row) =>
  Object.keys(SOURCES).map((source, column) => [source, stack, TYPES[(row + column) % TYPES.length]]),
);

test.each(ROWS)(
  "a %s, %s, with %s after a power cut is read and written, and stays unchanged",
  async (kind, stack, type) => {
    const { file, prepare } = SOURCES[kind];
    await guest.sh(`
      printf secret >key
      power_cut ${stack} ${type}
    `);
    // A copy of a btrfs beside its original takes a newer kernel than the one that comes with systemd 252.
    const originalRuns = type !== "btrfs" || SYSTEMD > 252;
    if (!originalRuns) await guest.sh("stop_original");
    const source = await guest.sh(prepare);
    const checksum = await guest.sh(`cksum ${file}`);

    await guest.sh(`
      storage_state >before

      stc-mount --read-only --key-file=key ${source} /mnt/x
      grep late /mnt/x/late
      not touch /mnt/x/new
      options /mnt/x | grep nosuid,nodev
      stc-umount ${source}
      storage_state | diff before -

      stc-mount --ephemeral --key-file=key ${source} /mnt/x
      echo new >/mnt/x/new
      rm /mnt/x/late
      stc-umount /mnt/x
      storage_state | diff before -
    `);

    if (originalRuns) await guest.sh("stop_original");
    expect(await guest.sh(`cksum ${file}`)).toBe(checksum);
  },
);

test("without a flag, a copy is refused with its original's name, and the original runs on", async () => {
  await guest.sh("power_cut mirrored ext4");
  const ofMember = await guest.refused("stc-mount --degraded copy.img /mnt/x");
  expect(ofMember).toMatch(/it is a copy.* \/dev\/\w+.*\n.*--read-only/);

  await guest.sh("cp --sparse=always /dev/md/made volume.img");
  const ofVolume = await guest.refused("stc-mount volume.img /mnt/x");
  expect(ofVolume).toMatch(/it is a copy.*vg on \/dev\/md.*\n.*--read-only/);

  await guest.sh(`
    touch /mnt/live/f
    clean
  `);
});

test("without root the replay is skipped with a warning", async () => {
  await guest.sh(`
    power_cut plain ext4
    stop_original
    cksum copy.img >checksum
    echo 'rm /etc/polkit-1/rules.d/10-test.rules' >>undo
    cat >/etc/polkit-1/rules.d/10-test.rules <<END
    polkit.addRule(function (action, subject) { if (subject.user == "alice") return polkit.Result.YES; });
    END
    systemctl restart polkit
  `);

  const said = await guest.sh("runuser -u alice -- stc-mount --read-only copy.img /mnt/x 2>&1 >/dev/null");

  expect(said).toContain("no journal is replayed");
  await guest.sh(`
    options /mnt/x | grep ^ro
    stc-umount /mnt/x
    cksum copy.img | diff checksum -
  `);
});
