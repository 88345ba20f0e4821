import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { addToFstab, guest, SYSTEMD } from "./guest.ts";

// The examples of the README, the docs and the manuals, read from there and run as they stand.

function blocks(file: string) {
  const found = readFileSync(file, "utf8").matchAll(/^(?:```sh|\.EX)\n([\s\S]*?)\n(?:```|\.EE)$/gm);
  return [...found].map(([, text]) => text.replaceAll("\\-", "-"));
}

/** Commands in the running text. */
function spans(file: string, start: string) {
  const found = [...readFileSync(file, "utf8").matchAll(/`(stc[^`]*)`/g)].map(([, text]) => text);
  return found.filter((text) => text.startsWith(start)).map((text) => text.replaceAll("\\|", "|"));
}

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
    printf secret >key
    truncate -s 48M laptop.img
    echo , | sfdisk -q laptop.img
    laptop=$(loop -P laptop.img)
    luks "$laptop"p1 -
    cryptsetup open -d key "$laptop"p1 made
    vgcreate -q vg /dev/mapper/made
    lvcreate -qy -n root -l 100%FREE vg
    mkfs.ext4 -q /dev/vg/root
    close_stack
    losetup -d $laptop

    image data.img
    mount --mkdir data.img /mnt/data
    cd /mnt/data
    hold setpriv --reuid=alice sleep 900
    echo "kill $HOLDER" >>/work/undo
  `);
  const shown = [...readFileSync("README.md", "utf8").matchAll(/^```console\n([^`]*)```$/gm)]
    .map(([, text]) => text)
    .join("")
    .replaceAll("/dev/sdb", disk);

  const printed = [];
  for (const [line, command] of shown.matchAll(/^# (.*)$/gm)) {
    const isRefused = shown.includes(`${line}\nstc-umount: cannot`);
    printed.push(line, await (isRefused ? guest.refused(`${command} >&2`) : guest.sh(`${command} 2>&1`)));
  }

  const withoutIds = (text) =>
    text
      .trim()
      .replace(/^ +\d+/m, "PID")
      .replace(/stc_tmp_\w+/, "NAME");
  expect(withoutIds(printed.join("\n"))).toBe(withoutIds(shown));
});

test("docs/persist.md", async () => {
  const [keep, change, forget] = blocks("docs/persist.md")[0].split("\n");
  await guest.sh(addToFstab("# kept"));
  await guest.sh(`
    formatted_disk mkfs.ext4 -q -L data
    cp /etc/fstab fstab.before

    ${keep}
    ${change}
    options /mnt/data | grep noexec
    grep noexec /etc/fstab

    ${forget}
    cmp fstab.before /etc/fstab
    not mounted /mnt/data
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
    vgchange -qan vg
    mdadm -q --stop /dev/md/made
    settle
  `);
  const [oneCommand, locking] = blocks("docs/stacks.md").map((text) =>
    text.replaceAll("/dev/sdb", disk).replaceAll("/dev/sdc1", member),
  );
  const [unlock, assemble, lock] = oneCommand.split("\n");

  await guest.sh(`
    answer_prompts Passphrase ${quote(unlock)} secret
    mounted $MEDIA/inside
    ${assemble}
    mounted $MEDIA/home
    ${lock}
    locked
    stc-umount ${member}
    closed

    answer_prompts Passphrase ${quote(locking)} secret
    touch /mnt/vault/f
    stc-umount /mnt/vault
    closed
  `);
});

test("stc.conf(5), stc(8) and docs/inspecting.md", async () => {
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
    vgchange -qan data
    mdadm -q --stop /dev/md/mirror
    settle
    install -Dm600 key /etc/cryptsetup-keys.d/data.key
  `);
  await guest.sh(`echo ${quote(config)} >/etc/stc.conf`);
  const questions = spans("docs/inspecting.md", "stc ").map((line) => line.replace("TARGET", "MyData"));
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
