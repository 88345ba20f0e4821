import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { addToFstab, guest, LONG, SYSTEMD, stick } from "./guest.ts";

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

/** Runs a line on a terminal, and types the passphrase when it is asked for. */
const typing = (line: string) =>
  `rm -f out done; { await grep Passphrase out; sleep 1; echo secret; await test -e done; } | { terminal ${quote(line)} >out; touch done; }`;

const OS = "os r; disk os.raw gpt root-ARCH; fill os.raw 1 R r";

test("stc-mount(1) and stc-umount(1)", async () => {
  const disk = await stick(
    "a",
    `one() { echo 2048, | sfdisk -q "$1"; mkfs.ext4 -qF -L S -E offset=1048576 "$1" 20M; }; one`,
  );
  const here = (text) => text.replaceAll("/dev/sdb", disk).replaceAll("sudo ", "");
  await guest.sh(`image disk.img; image b.img backup; loop b.img; ${here(blocks("man/stc-mount.1")[0])}
    armed $MEDIA/S; options /mnt/image | grep ^ro; idle /mnt/backup; options /mnt/scratch | grep size=1048576k`);
  const [first, second, eject] = here(blocks("man/stc-umount.1")[0]).split("\n");
  expect(await guest.sh(`${first}; ${second}; ${eject}; clean`)).toContain(`${disk} is safe to remove`);
});

test("the README shows what the commands print", async () => {
  const disk = await stick("a", "mkfs.vfat -n PHOTOS");
  await guest.sh(`printf secret >key; truncate -s 48M laptop.img; echo , | sfdisk -q laptop.img; L=$(loop -P laptop.img); luks \${L}p1 -
    cryptsetup open -d key \${L}p1 made; vgcreate -q vg /dev/mapper/made; lvcreate -qy -n root -l 100%FREE vg; mkfs.ext4 -q /dev/vg/root
    vgchange -qan vg; cryptsetup close made; losetup -d $L
    image data.img; mount --mkdir data.img /mnt/data; cd /mnt/data; hold setpriv --reuid=alice sleep 900; echo "kill $HOLDER" >/work/undo`);
  const shown = [...readFileSync("README.md", "utf8").matchAll(/^```console\n([^`]*)```$/gm)]
    .map(([, text]) => text)
    .join("")
    .replaceAll("/dev/sdb", disk);
  const commands = [...shown.matchAll(/^# (.*)$/gm)].map(
    ([, line]) => `echo ${quote(`# ${line}`)}; ${line} 2>&1 || true`,
  );
  const withoutIds = (text) =>
    text
      .trim()
      .replace(/^ +\d+/m, "PID")
      .replace(/stc_tmp_\w+/, "NAME");
  expect(withoutIds(await guest.sh(commands.join("\n")))).toBe(withoutIds(shown));
});

test("docs/persist.md", async () => {
  await stick("a", "mkfs.ext4 -q -L data");
  const [keep, change, forget] = blocks("docs/persist.md")[0].split("\n");
  await guest.sh(`${addToFstab("# kept")}; cp /etc/fstab before; ${keep}\n${change}
    options /mnt/data | grep noexec; grep noexec /etc/fstab; ${forget}\ncmp before /etc/fstab; not mounted /mnt/data`);
});

test("docs/stacks.md", LONG, async () => {
  const [oneCommand, locking] = blocks("docs/stacks.md");
  const disk = await stick("a");
  const member =
    await guest.sh(`printf secret >key; luks ${disk}; truncate -s 48M a.img b.img; loop a.img >a; mirror m $(cat a; loop b.img)
    vgcreate -q vg /dev/md/m >&2; for name in home srv; do lvcreate -qy -n $name -L 16M vg >&2; mkfs.ext4 -q -L $name /dev/vg/$name; done
    vgchange -qan vg >&2; mdadm -q --stop /dev/md/m; settle; cat a`);
  const here = (text) => text.replaceAll("/dev/sdb", disk).replaceAll("/dev/sdc1", member);
  const [unlock, assemble, undo] = here(oneCommand).split("\n");
  await guest.sh(`${typing(unlock)}; mounted $MEDIA/inside; ${assemble}\nmounted $MEDIA/home; ${undo}\nlocked; stc-umount ${member}; closed
    ${typing(here(locking))}; touch /mnt/vault/f; stc-umount /mnt/vault; closed`);
});

test("stc.conf(5), stc(8) and docs/inspecting.md", LONG, async () => {
  const [config] = blocks("man/stc.conf.5");
  await guest.sh(`${OS}; printf secret >key; truncate -s 32M a.img b.img; mirror mirror $(loop a.img; loop b.img)
    vgcreate -q data /dev/md/mirror; lvcreate -qy -n vol -l 100%FREE data; luks /dev/data/vol MyData
    cryptsetup luksUUID -q --uuid ${/LuksUUID=(.*)/.exec(config)[1]} /dev/data/vol; settle
    vgchange -qan data; mdadm -q --stop /dev/md/mirror; settle
    install -Dm600 key /etc/cryptsetup-keys.d/data.key; echo ${quote(config)} >/etc/stc.conf`);
  const questions = spans("docs/inspecting.md", "stc ").map((line) => line.replace("TARGET", "MyData"));
  expect(questions.length).toBeGreaterThan(6);
  // The guest has no Graphviz; the real one reads this output in the tests of the private manager.
  const script = blocks("man/stc.8")[0].replace("stc stop", `dot() { grep digraph; }; ${questions.join("; ")}; $&`);
  expect(await guest.sh(`${script}; closed`)).toMatch(/^Errors: 0, [\s\S]*Stopped Mirror[\s\S]*ID=test/);
});

test("docs/images.md", LONG, async () => {
  const [dissect, storage] = blocks("docs/images.md");
  const [look, mount, ...copies] = dissect.split("\n");
  await guest.sh(`${OS}; ${look}\n${mount}\nmounted /mnt/os; stc dissect -U /mnt/os; ${copies.join("\n")}\nclosed`);
  expect(await guest.sh("stc dissect -x os.raw /etc/hostname")).toBe("new-name");

  const mounts = [...spans("docs/images.md", "stc-mount app"), ...spans("docs/images.md", "stc mstack -M")];
  const [undo] = spans("docs/images.md", "stc mstack -U");
  expect(mounts).toHaveLength(2);
  await guest.sh(`mkdir -p app.mstack/{layer@1/a,layer@2/b,rw}
    ${mounts.map((line) => `${line}; ls /mnt/app/{a,b}; ${undo}; closed`).join("\n")}`);

  if (SYSTEMD < 261) return expect(await guest.refused(storage)).toContain("systemd 261");
  await guest.sh(`systemctl start systemd-storage-{fs,block}.socket; echo 'rm -rf /var/lib/storage/*' >undo
    ${storage.replace("stc-umount", "touch /mnt/scratch/f; $&")}; clean`);
});
