import { writeFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { guest, needs, onStick, plug, stickFile, unplug } from "./guest.ts";
import { RULE_ON, useDebianPackage } from "./media.ts";

// The udev rule as it is installed, with each bus that it matches.

useDebianPackage();

const ROUNDS = Number(process.env.ROUNDS ?? 2);

/** Gives the host's file of a disc whose file `f` holds its label. Only the guest has genisoimage. */
async function makeDisc(label: string) {
  const packed = await guest.sh(`
    mkdir ${label}
    echo ${label} >${label}/f
    genisoimage -quiet -r -V ${label} ${label} | gzip | base64 -w0
  `);
  const file = stickFile(`disc-${label}`);
  writeFileSync(file, gunzipSync(Buffer.from(packed, "base64")));
  return file;
}

test(
  "a disc is armed, is not held in its drive, and loses its units when it is changed or ejected",
  needs("disc"),
  async () => {
    onTestFinished(() => guest.changeMedium("disc"));
    const [first, second] = [await makeDisc("FIRST"), await makeDisc("SECOND")];
    await guest.sh(RULE_ON);

    await guest.changeMedium("disc", first);
    await guest.sh(`
      await armed $MEDIA/FIRST
      grep -x FIRST $MEDIA/FIRST/f
      await idle $MEDIA/FIRST
    `);

    await guest.changeMedium("disc", second);
    await guest.sh(`
      await armed $MEDIA/SECOND
      grep -x SECOND $MEDIA/SECOND/f
      await not armed $MEDIA/FIRST

      stc-umount --eject LABEL=SECOND
      expect_clean
    `);
  },
);

async function changeCards(slot: "card" | "reader") {
  await guest.sh(RULE_ON);
  for (const label of ["FIRST", "SECOND"]) {
    await onStick(label, `truncate -s 64M "$1"`);
    await onStick(label, `mkfs.vfat -n ${label} "$1"`);

    await guest.changeMedium(slot, stickFile(label));
    await guest.sh(`
      await armed $MEDIA/${label}
      touch $MEDIA/${label}/f
      await idle $MEDIA/${label}
    `);

    await guest.changeMedium(slot);
    await guest.sh("expect_clean");
  }
}

test("a card is armed, changed and taken out, in an SD slot", needs("sd-card"), async () => {
  onTestFinished(() => guest.changeMedium("card"));
  await changeCards("card");
});

test("a card is armed, changed and taken out, in a USB reader that is there already", needs("usb"), async () => {
  await guest.plugReader();
  onTestFinished(() => guest.unplugReader());
  await changeCards("reader");
});

test(`${ROUNDS} rounds of plug, write, idle and pull leave whole files and nothing else`, {
  ...needs("usb"),
  timeout: 600_000 + ROUNDS * 30_000,
}, async () => {
  await guest.sh(RULE_ON);
  await onStick("rounds", `mkfs.ext4 -qF -L ROUND "$1" 64M`);

  for (let round = 1; round <= ROUNDS; round++) {
    await plug("rounds");
    await guest.sh(`
        await armed $MEDIA/ROUND
        seq ${round * 100} >$MEDIA/ROUND/${round}
        await idle $MEDIA/ROUND
        await no_jobs
      `);
    await unplug("rounds");

    await guest.sh("expect_clean");
    await onStick("rounds", `e2fsck -fn "$1"`);
    await onStick("rounds", `debugfs -R 'cat ${round}' "$1" | cmp - <(seq ${round * 100})`);
  }

  const units = "'stc-*' 'run-media*' 'systemd-fsck@dev-sd*'";
  expect(await guest.sh(`systemctl list-units --all --plain --no-legend ${units}`)).toBe("");
});
