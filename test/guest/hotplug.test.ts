import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { addToFstab, guest, LONG, onStick, plug, stick, stickFile, unplug } from "./guest.ts";
import { partitions, RULE_ON, useDebianPackage } from "./media.ts";

useDebianPackage();

const ROUNDS = Number(process.env.ROUNDS ?? 2);
const blocks = (kind) =>
  [...readFileSync("docs/media.md", "utf8").matchAll(new RegExp(`^\`\`\`${kind}\n([^]*?)\n\`\`\`$`, "gm"))].map(
    ([, text]) => text,
  );
const [TURN_ON, JOIN_GROUP] = blocks("sh");
const [KIOSK, CAMERA, IMPORT_SERVICE, BACKUP] = blocks("ini");
const configure = (...sections) => `echo ${quote(sections.join("\n"))} >/etc/stc.conf`;
const LOGGED = 'logged() { journalctl -q -o cat -t stc-mount --since=@$(cat /work/since) | grep -E -- "$1"; }';
const makeDisc = (id, label) =>
  guest
    .sh(`mkdir -p ${id}; echo ${label} >${id}/f; genisoimage -quiet -r -V ${label} ${id} | gzip | base64 -w0`)
    .then(async (data) => {
      await onStick(id, `echo ${data} | base64 -d | gunzip >"$1"`);
      return stickFile(id);
    });

test("the kiosk and the photo import of docs/media.md, with one policy for FAT and ext4", LONG, async () => {
  await guest.sh(`useradd kiosk; echo 'userdel kiosk; rm -r /etc/systemd/system/import-photos@.service /srv/photos' >undo
    ${configure(KIOSK, CAMERA)}; echo ${quote(`${IMPORT_SERVICE}\nExecStart=sh -c 'echo >>/work/runs'`)} >/etc/systemd/system/import-photos@.service
    ${JOIN_GROUP}; ${TURN_ON}`);
  const fat = await stick("a", "mkfs.vfat -n STICK");
  await stick("b", "mkfs.ext4 -q -L LINUX");
  expect(
    await guest.sh(`await armed $MEDIA/STICK; await armed $MEDIA/LINUX; runuser -u kiosk touch $MEDIA/STICK/f
      stat -c %U $MEDIA/{STICK/f,LINUX/.}; (cd $MEDIA/LINUX; options $PWD); runuser -u kiosk -- stc-umount --eject ${fat}`),
  ).toMatch(/^kiosk\nroot\nrw,nosuid,nodev,noexec[\s\S]*is safe to remove$/);

  const card = await stick(
    "c",
    `card() { mkdir -p "$1.d/DCIM"; echo >"$1.d/DCIM/1.jpg"; mkfs.ext4 -q -L EOS_R5 -d "$1.d" "$1"; }; card`,
  );
  await guest.sh(`await test -s runs; test -e /srv/photos/1.jpg; not touch $MEDIA/EOS_R5/f
    udevadm trigger -w -c change ${card}; stc-mount --hotplug ${card}; await no_jobs; test $(wc -l <runs) = 1`);
  await unplug("c");
  await plug("c");
  await guest.sh("twice() { test $(wc -l <runs) = 2; }; await twice");
});

test("the backup disk of docs/media.md opens on access and locks when idle", LONG, async () => {
  const device = await stick("a", "true", { removable: false });
  await guest.sh(`printf secret >key; luks ${device}; cryptsetup luksUUID -q --uuid ${/UUID=(.*)/.exec(BACKUP)[1]} ${device}
    stc-mount --hotplug ${device} | grep 'encrypted, and stc.conf has no MediaKeyFile='
    install -Dm600 key /etc/cryptsetup-keys.d/backup.key; ${configure(BACKUP)}; ${RULE_ON}`);
  await unplug("a");
  await plug("a", { removable: false });
  await guest.sh(
    "await armed /mnt/backup; await locked; echo kept >/mnt/backup/f; not locked; await locked; idle /mnt/backup",
  );
  await unplug("a");
  await guest.sh("await closed; expect_clean");
});

test("what is passed over has its reason in the journal", async () => {
  await guest.sh(`date +%s >since; ${addToFstab("LABEL=ARCHIVE /mnt/a vfat ro,noauto,nofail")}
    echo 'v /dev/none /k:LABEL=KEYS noauto' >/etc/crypttab
    ${configure("[Filesystem F]\nFilesystemLabel=ITEM\nFilesystemMountPath=/mnt/i", "[Media m]\nMediaLabel=TYPO\nMediaOptons=ro")}
    echo 'ENV{ID_FS_LABEL}=="UDISKS", ENV{UDISKS_IGNORE}="1"' >/etc/udev/rules.d/98-test.rules; ${RULE_ON}`);
  const disk = await stick(
    "a",
    partitions("gpt", "ARCHIVE", "KEYS", "ITEM", "ESP,type=uefi", "UDISKS", "TYPO", "DATA"),
  );
  const reasons = [
    "/etc/fstab:3 names it",
    "/etc/crypttab:1 names it",
    "/etc/stc.conf:1 names it",
    "it is an EFI",
    "udev marks it",
  ];
  expect(
    await guest.sh(`${LOGGED}; ${reasons.map((reason, index) => `await logged 'Passed over ${disk}${index + 1}: ${reason}'`).join("; ")}
      await logged '${disk}6 is left alone: /etc/stc.conf:6: .*no key MediaOptons'; await armed $MEDIA/DATA; ls $MEDIA`),
  ).toBe("DATA");
  expect(await guest.refused("stc verify --config=/etc/stc.conf")).toContain("stc.conf:6:");
});

test("the system's disk and a device that is being written are passed over, and a dry run explains", async () => {
  const disk = await stick("a", partitions("dos", "BOOT", "DATA"));
  const reason = async (around) => (await guest.json(around(`stc-mount --hotplug --json=short ${disk}2`))).reason;
  expect(await reason((line) => `mount ${disk}1 /boot; ${line}; umount /boot`)).toBe("the system runs from its disk");
  expect(await reason((line) => `${line} 3<>${disk}2`)).toContain("formatting");
  expect(await reason((line) => `udevadm lock --device=${disk} ${line}`)).toContain("formatting");
  const dry = await guest.run(
    `${configure("[Media all]\nMediaOptions=ro")}; stc-mount --hotplug --dry-run ${disk}2; clean`,
  );
  expect(dry).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/Options=.*,ro,/),
    stderr: expect.stringContaining("[Media all]"),
  });
});

test("a hybrid ISO is armed once; an unmounted medium stays so, and a wiped one loses its units", LONG, async () => {
  const disk = await stick("a");
  await guest.sh(`mkdir iso; touch iso/f; truncate -s 2M esp; mkfs.vfat -n EXTRA esp
    xorriso -as mkisofs -quiet -V LIVE -o live.iso -append_partition 2 0x0c esp iso; dd if=live.iso of=${disk} conv=fsync
    await test -b ${disk}2; settle; ${RULE_ON}; udevadm trigger -w -c add ${disk} ${disk}?; await armed $MEDIA/LIVE; settle
    for place in $MEDIA/*; do ls $place/; done; test $(ls $MEDIA | grep -c LIVE) = 1
    stc-umount ${disk}; udevadm trigger -w -c change ${disk} ${disk}?; not armed $MEDIA/LIVE
    wipefs -qaf ${disk}; blockdev --rereadpt ${disk}; settle; mkfs.vfat -I --mbr=n -n NEW ${disk}; await armed $MEDIA/NEW
    settle; wipefs -qa ${disk}; expect_clean`);
});

test("a disc is armed, is not held in its drive, and loses its units when it is changed or ejected", async () => {
  onTestFinished(() => guest.changeMedium("disc"));
  const [first, second] = [await makeDisc("one", "FIRST"), await makeDisc("two", "SECOND")];
  await guest.sh(RULE_ON);
  await guest.changeMedium("disc", first);
  expect(await guest.sh("await armed $MEDIA/FIRST; cat $MEDIA/FIRST/f; await idle $MEDIA/FIRST")).toBe("FIRST");
  await guest.changeMedium("disc", second);
  expect(await guest.sh("await armed $MEDIA/SECOND; cat $MEDIA/SECOND/f; await not armed $MEDIA/FIRST")).toBe("SECOND");
  await guest.sh("stc-umount --eject LABEL=SECOND; expect_clean");
});

test.each(["card", "reader"])(
  "a card is armed, changed and taken out, in a slot that is there already: %s",
  async (slot) => {
    if (slot === "reader") await guest.plugReader();
    onTestFinished(() => (slot === "reader" ? guest.unplugReader() : guest.changeMedium(slot)));
    await guest.sh(RULE_ON);
    for (const label of ["FIRST", "SECOND"]) {
      await onStick(label, `truncate -s 64M "$1"; mkfs.vfat -n ${label} "$1"`);
      await guest.changeMedium(slot, stickFile(label));
      await guest.sh(`await armed $MEDIA/${label}; touch $MEDIA/${label}/f; await idle $MEDIA/${label}`);
      await guest.changeMedium(slot);
      await guest.sh("expect_clean");
    }
  },
);

test(
  `${ROUNDS} rounds of plug, write, idle and pull leave whole files and nothing else`,
  async () => {
    await guest.sh(RULE_ON);
    await onStick("a", `rm -f "$1"; truncate -s 64M "$1"; mkfs.ext4 -q -L ROUND "$1"`);
    for (let round = 1; round <= ROUNDS; round++) {
      await plug("a");
      await guest.sh(
        `await armed $MEDIA/ROUND; seq ${round * 100} >$MEDIA/ROUND/${round}; await idle $MEDIA/ROUND; await no_jobs`,
      );
      await unplug("a");
      await guest.sh("expect_clean");
      await onStick("a", `e2fsck -fn "$1"; debugfs -R 'cat ${round}' "$1" | cmp - <(seq ${round * 100})`);
    }
    expect(
      await guest.sh("systemctl list-units --all --plain --no-legend 'stc-*' 'run-media*' 'systemd-fsck@dev-sd*'"),
    ).toBe("");
  },
  600_000 + ROUNDS * 30_000,
);

test("a medium that is present at boot is armed", LONG, async () => {
  await stick("a", "mkfs.vfat -n EARLY");
  await guest.sh(RULE_ON);
  await guest.reboot();
  await guest.sh("await armed $MEDIA/EARLY; touch $MEDIA/EARLY/f");
});

test("stc monitor shows a user each event of a stick, and a failure, also across a reexec", async () => {
  await guest.sh(`${RULE_ON}; setpriv --reuid=alice stc monitor --json=short >events 2>&1 </dev/null & echo "kill $!" >undo
    probe() { mount -t tmpfs probe /mnt; sleep 1; umount /mnt; grep probe events; }; await probe; systemctl daemon-reexec`);
  const device = await stick("a", "mkfs.vfat -n SEEN");
  await guest.sh("await armed $MEDIA/SEEN; ls $MEDIA/SEEN/; await idle $MEDIA/SEEN");
  await unplug("a");
  const lines = await guest.sh(
    `await grep disarmed events; not systemd-mount -qG -t tmpfs -o size=bad x /mnt/bad; await grep failed events
     # A probe that ends while the monitor starts has no source any more, so its events are told by their mount point.
     grep -v '"where":"/mnt"' events`,
  );
  const events = lines.split("\n").map((line) => JSON.parse(line));
  const [medium, where] = [{ what: device, label: "SEEN" }, "/run/media/system/SEEN"];
  expect(events.slice(0, 4)).toEqual([
    { event: "arrived", ...medium, where: null },
    ...["armed", "mounted", "unmounted"].map((event) => ({ event, ...medium, where })),
  ]);
  expect(
    events
      .slice(4)
      .map(({ event }) => event)
      .sort(),
  ).toEqual(["disarmed", "failed", "removed"]);
});
