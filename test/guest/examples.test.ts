import { expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { blocks, expectShownOutput, spans } from "./docs.ts";
import { addToFstab, guest, SYSTEMD } from "./guest.ts";

// The examples of the README, the docs and the manuals, read from there and run as they stand.

function makeOsImage() {
  return guest.sh(`
    os root
    disk os.raw gpt root-ARCH
    fill os.raw 1 R root
  `);
}

test("stc-mount(1) and stc-umount(1)", async () => {
  const disk = await guest.sh(`
    image disk.img
    image backup.img backup
    loop backup.img >/dev/null
    disk stick.raw dos 83
    fill stick.raw 1 STICK
    plug_disk stick.raw
  `);
  const example = (page) => blocks(page)[0].replaceAll("/dev/sdb", disk).replaceAll("sudo ", "");

  await guest.sh(example("man/stc-mount.1"));
  await guest.sh(`
    armed $MEDIA/STICK
    options /mnt/image | grep ^ro
    idle /mnt/backup
    options /mnt/scratch | grep size=1048576k
  `);

  expect(await guest.sh(example("man/stc-umount.1"))).toContain(`${disk} is safe to remove`);
  await guest.sh("clean");
});

test("the README shows what the commands print", async () => {
  const disk = await guest.sh("formatted_disk mkfs.vfat -n PHOTOS");
  await guest.sh(`
    image backup.img
    image data.img
    mount --mkdir data.img /mnt/data
    cd /mnt/data
    hold setpriv --reuid=alice sleep 900
    echo "kill $HOLDER" >>/work/undo
  `);

  await expectShownOutput("README.md", disk);
});

test("docs/persist.md", async () => {
  const page = "docs/persist.md";
  const [change, forget] = blocks(page)[0].split("\n");
  await guest.sh(addToFstab("# kept"));
  await guest.sh("cp /etc/fstab fstab.before");

  await expectShownOutput(page, await guest.sh("formatted_disk mkfs.ext4 -q -L data"));

  await guest.sh(`
    ${change}
    options /mnt/data | grep noexec
    grep noexec /etc/fstab

    stc-umount /mnt/data
    not touch /mnt/data/file
    ${spans(page, "chattr")}
    mkdir /mnt/data/folder
  `);
  await guest.sh([...spans(page, "stc-mount"), ...spans(page, "stc verify")].join("\n"));
  await guest.sh(`
    mounted /mnt/data
    ${forget}
    cmp fstab.before /etc/fstab
    not mounted /mnt/data
  `);
});

test("docs/shares.md", async () => {
  const [guestShare, automount, ssh, forget] = blocks("docs/shares.md")[0].split("\n");
  await guest.sh(addToFstab("# kept"));
  await guest.sh(`
    serve_smb
    printf '%s\\n' '[c$]' 'browseable = no' '[private]' 'browseable = no' >>/etc/samba/smb.conf
    serve_nfs
    serve_ssh
    echo 'sed -i /^nas/d /root/.ssh/known_hosts' >>undo
    echo "nas $(</etc/ssh/ssh_host_ed25519_key.pub)" >>/root/.ssh/known_hosts
  `);

  await expectShownOutput("docs/shares.md");

  await guest.sh([guestShare, automount, ssh].join("\n"));
  expect(await guest.sh("runuser -u alice cat {$MEDIA/public,/mnt/{backup,files}}/who")).toBe("public\nbackup\nbackup");
  await guest.sh(`
    ${forget}
    stc-umount --forget /mnt/media
    closed
  `);
});

test("docs/foreign-disks.md and docs/images.md show what the commands print", async () => {
  await guest.sh(`
    ubuntu_server
    mv disk.img server.img
    disk card.img dos c 83
    fill_fat card.img 1 BOOT
    fill card.img 2 rootfs
  `);

  await expectShownOutput("docs/foreign-disks.md");
  await expectShownOutput("docs/images.md");

  await guest.sh(`
    ${spans("docs/foreign-disks.md", "stc-umount")}
    ${spans("docs/images.md", "stc-umount")}
    closed
  `);
});

test("docs/stacks.md", async () => {
  const disk = await guest.sh("plug_disk");
  const member = await guest.sh(`
    truncate -s 48M left.img right.img
    loop left.img
  `);
  await guest.sh(`
    printf secret >key
    luks ${disk}
    mirror made ${member} $(loop right.img)
    vgcreate -q vg /dev/md/made
    for name in home srv; do
      lvcreate -qy -n $name -L 16M vg
      mkfs.ext4 -q -L $name /dev/vg/$name
    done
    deactivate vg
    mdadm -q --stop /dev/md/made
    settle
  `);
  const [assemble, locking] = blocks("docs/stacks.md")[0]
    .replace("/dev/sdb", disk)
    .replace("/dev/sdc1", member)
    .split("\n");

  await expectShownOutput("docs/stacks.md", disk);

  await guest.sh(`
    locked
    ${assemble}
    mounted $MEDIA/home
    stc-umount ${member}
    closed

    answer_prompts Passphrase ${quote(locking)} secret
    touch /mnt/vault/f
    stc-umount /mnt/vault
    closed
  `);
});

test("stc.conf(5), stc(8) and docs/troubleshooting.md", async () => {
  const [config] = blocks("man/stc.conf.5");
  await makeOsImage();
  await guest.sh(`
    printf secret >key
    truncate -s 32M left.img right.img
    mirror mirror $(loop left.img) $(loop right.img)
    vgcreate -q data /dev/md/mirror
    lvcreate -qy -n vol -l 100%FREE data
    luks /dev/data/vol MyData
    cryptsetup luksUUID -q --uuid ${/LuksUUID=(.*)/.exec(config)[1]} /dev/data/vol
    settle
    deactivate data
    mdadm -q --stop /dev/md/mirror
    settle
    install -Dm600 key /etc/cryptsetup-keys.d/data.key
  `);
  await guest.sh(`echo ${quote(config)} >/etc/stc.conf`);
  const questions = spans("docs/troubleshooting.md", "stc ").map((line) => line.replace("TARGET", "MyData"));
  expect(questions.length).toBeGreaterThan(6);

  // The guest has no Graphviz; the real one reads this output in the tests of the private manager.
  const whileStarted = ["dot() { grep digraph; }", ...questions].join("\n");
  const output = await guest.sh(blocks("man/stc.8")[0].replace("stc stop", `${whileStarted}\n$&`));

  expect(output).toMatch(/^Errors: 0, [\s\S]*Stopped Mirror[\s\S]*ID=test/);
  await guest.sh("closed");
});

test("docs/images.md: stc dissect", async () => {
  const [look, mount, copyFrom, copyTo] = blocks("docs/images.md")[0].split("\n");
  await makeOsImage();

  await guest.sh(`
    ${look}
    ${mount}
    mounted /mnt/os
    stc dissect -U /mnt/os
    ${copyFrom}
    ${copyTo}
    closed
  `);

  expect(await guest.sh("stc dissect -x os.raw /etc/hostname")).toBe("new-name");
});

test("docs/images.md: mount stacks", async () => {
  const mounts = [...spans("docs/images.md", "stc-mount app"), ...spans("docs/images.md", "stc mstack -M")];
  const [unmount] = spans("docs/images.md", "stc mstack -U");
  expect(mounts).toHaveLength(2);
  await guest.sh("mkdir -p app.mstack/{layer@1/a,layer@2/b,rw}");

  for (const mount of mounts) {
    await guest.sh(`
      ${mount}
      ls /mnt/app/{a,b}
      ${unmount}
      closed
    `);
  }
});

test("docs/images.md: storage providers", async () => {
  const [list, mount, unmount] = blocks("docs/images.md")[1].split("\n");
  if (SYSTEMD < 261) return expect(await guest.refused(list)).toContain("systemd 261");

  await guest.sh(`
    systemctl start systemd-storage-{fs,block}.socket
    echo 'rm -rf /var/lib/storage/*' >>undo

    ${list}
    ${mount}
    touch /mnt/scratch/f
    ${unmount}
    clean
  `);
});
