import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { guest, LONG, SYSTEMD, stick, unplug } from "./guest.ts";

const HELPERS = `printf secret >key
  group() { vgcreate -q $1 $2 >&2; lvcreate -qy -n swap -L 4M $1 >&2; mkswap -q /dev/$1/swap; lvcreate -qy -n root -l 100%FREE $1 >&2; TOP=/dev/$1/root; }
  # Each sets TOP to the device for a file system, and DOWN to what closes the stack.
  plain() { TOP=$1 DOWN=; }
  partitions() { printf ',4M\\n,\\n' | sfdisk -q -X gpt $1; settle; TOP=\${1}p2 DOWN=; }
  encrypted() { luks $1 -; cryptsetup open -d key $1 made; group vg /dev/mapper/made; DOWN='vgchange -qan vg; cryptsetup close made'; }
  mirrored() { truncate -r live.img half.img; mirror made $1 $(loop half.img); group vg /dev/md/made; DOWN='vgchange -qan vg; mdadm -q --stop /dev/md/made'; }
  # power_cut STACK TYPE: copy.img is the disk as a power cut leaves it, with its last file only in the journal. The original runs on.
  power_cut() {
    case $2 in xfs) size=330M ;; btrfs) size=150M ;; *) size=48M ;; esac
    truncate -s $size live.img; $1 $(loop -P live.img); mkfs.$2 $([ $2 != ntfs ] || echo -QF) $TOP >/dev/null 2>&1; settle
    mount --mkdir $TOP /mnt/live; echo late >/mnt/live/late; sync /mnt/live/late /mnt/live; cp --sparse=always live.img copy.img
  }
  finish() { umount /mnt/live; eval "$DOWN" >&2; losetup -D; settle; }
  state() ( set +e; dmsetup ls; grep ^md /proc/mdstat; losetup -nO NAME | sort; cat /sys/block/nbd*/pid; pgrep qemu-nbd; ls -A /var/tmp /run/udev/rules.d /etc/lvm/{archive,backup} | grep stc; leftovers; true ) 2>/dev/null`;

const SOURCES = {
  device: "FILE=copy.img SOURCE=$(loop -P copy.img)",
  "raw image": "FILE=copy.img SOURCE=copy.img",
  qcow2: "qemu-img convert -O qcow2 copy.img copy.qcow2; FILE=copy.qcow2 SOURCE=copy.qcow2",
};

// Each pair of source, stack and file system occurs once at least.
const ROWS = ["plain", "partitions", "encrypted", "mirrored"].flatMap((stack, row) =>
  ["ext4", "xfs", "btrfs", "ntfs"].map((type, column) => [Object.keys(SOURCES)[(row + column) % 3], stack, type]),
);

const SHORT_ROWS = [ROWS[0], ROWS[5], ROWS[13]];
const TITLE = "a %s, %s, with %s after a power cut is read and written, and stays unchanged";

test.each(SHORT_ROWS)(TITLE, checkRow);
test.each(ROWS.filter((row) => !SHORT_ROWS.includes(row)))(TITLE, LONG, checkRow);

// A copy is tried beside its running original, but for btrfs, where that takes a newer kernel than systemd 252 has.
async function checkRow(source, stack, type) {
  const beside = type === "btrfs" && SYSTEMD === 252 ? "finish; finish() { :; }" : ":";
  await guest.sh(`${HELPERS}; power_cut ${stack} ${type}; ${beside}; ${SOURCES[source]}; sum=$(cksum $FILE) before=$(state)
    stc-mount --read-only --key-file=key $SOURCE /mnt/x; grep late /mnt/x/late; not touch /mnt/x/new
    options /mnt/x | grep nosuid,nodev; stc-umount $SOURCE; diff <(echo "$before") <(state)
    stc-mount --ephemeral --key-file=key $SOURCE /mnt/x; echo new >/mnt/x/new; rm /mnt/x/late; stc-umount /mnt/x
    diff <(echo "$before") <(state); finish; test "$(cksum $FILE)" = "$sum"`);
}

test("without a flag, a copy is refused with its original's name, and the original runs on", async () => {
  await guest.sh(`${HELPERS}; power_cut mirrored ext4`);
  expect(await guest.refused("stc-mount --degraded copy.img /mnt/x")).toMatch(
    /it is a copy.* \/dev\/\w+.*\n.*--read-only/,
  );
  await guest.sh(`${HELPERS}; cp --sparse=always /dev/md/made volume.img`);
  expect(await guest.refused("stc-mount volume.img /mnt/x")).toMatch(/it is a copy.*vg on \/dev\/md.*\n.*--read-only/);
  await guest.sh("touch /mnt/live/f; clean");
});

test(
  "each format of virtual machine is written, and a locked image or a foreign backing file is refused",
  LONG,
  async () => {
    await guest.sh(`image a.img; for format in vmdk vpc vhdx vdi; do qemu-img convert -O $format a.img a.$format; done
    qemu-img create -q -f qcow2 -b a.img -F raw a.qcow2
    for format in qcow2 vmdk vpc vhdx vdi; do stc-mount a.$format /mnt/$format; touch /mnt/$format/f; done
    stc-umount a.{qcow2,vmdk,vpc,vhdx,vdi}; not pgrep qemu-nbd; for format in qcow2 vmdk vhdx vdi; do qemu-img check -q a.$format; done
    mkdir d; qemu-img create -q -f qcow2 -b $PWD/a.qcow2 -F qcow2 d/b.qcow2; qemu-img create -q -u -f qcow2 -b /dev/vda -F raw d/c.qcow2 1G`);
    expect(await guest.refused("stc-mount d/b.qcow2 /mnt/x")).toMatch(
      /a.qcow2 lies outside[\s\S]*--backing-dir=\/work/,
    );
    expect(await guest.refused("stc-mount --backing-dir=/dev d/c.qcow2 /mnt/x")).toContain("is no plain file");
    await guest.sh(`stc-mount --backing-dir=. d/b.qcow2 /mnt/x; test -e /mnt/x/f; stc-umount /mnt/x
    qemu-nbd --fork --pid-file=$PWD/pid -k $PWD/socket -f qcow2 a.qcow2 >/dev/null 2>&1; echo 'kill $(cat /work/pid)' >undo`);
    expect(await guest.refused("stc-mount --read-only a.qcow2 /mnt/x")).toContain("locked by a running machine");
    await guest.sh("clean");
  },
);

test("packed images are unpacked, and a full disk or a full store harms nothing", LONG, async () => {
  await guest.sh(`${HELPERS}; image a.img; gzip -1k a.img; xz -0k a.img; zstd -q a.img; before=$(state)
    for end in gz xz zst; do stc-mount --ephemeral a.img.$end /mnt/$end; touch /mnt/$end/f; done
    stc-umount a.img.{gz,xz,zst}; diff <(echo "$before") <(state)
    head -c 500 a.img.zst >short.zst; yes | head -c 64M | zstd -q >big.zst; truncate -s 64M big.img; mkfs.ext4 -q big.img; cksum big.img >sum
    truncate -s 28M tmp.fs; mkfs.ext4 -q -m0 -O ^has_journal tmp.fs; mount tmp.fs /var/tmp; echo 'umount -l /var/tmp' >undo`);
  expect(await guest.refused("stc-mount a.img.xz /mnt/x")).toMatch(
    /compressed with xz[\s\S]*--read-only or --ephemeral/,
  );
  expect(await guest.refused("stc-mount --read-only short.zst /mnt/x")).toContain("cannot be unpacked");
  expect(await guest.refused("stc-mount --read-only big.zst /mnt/x")).toContain("/var/tmp has no room");
  expect(
    await guest.sh(`stc-mount --ephemeral big.img /mnt/x; stc status /mnt/x
      not dd if=/dev/zero of=/mnt/x/f bs=1M count=40 oflag=direct 2>/dev/null; stc status /mnt/x
      stc-umount big.img; cksum big.img | cmp - sum; closed`),
  ).toMatch(/snapshot .* of \S+ used[\s\S]*snapshot .*active, full/);
});

test("an idle automount keeps its changes, a dry run sets up nothing, and a mounted source is refused", async () => {
  await guest.sh(`image a.img; stc-mount --dry-run --ephemeral a.img /mnt/x | grep 'dmsetup create'; closed
    stc-mount --ephemeral -A --timeout-idle-sec=1 a.img /mnt/x; touch /mnt/x/f; await idle /mnt/x; test -e /mnt/x/f
    stc-umount a.img; closed; D=$(loop a.img); stc-mount $D /mnt/x; test ! -e /mnt/x/f; echo $D >device`);
  expect(await guest.refused("stc-mount --read-only $(cat device) /mnt/y")).toContain("mounted for writing at /mnt/x");
});

test("stc dissect reads and writes a qcow2 image, and reads a packed one", LONG, async () => {
  await guest.sh(`os r; disk os.raw gpt root-ARCH; fill os.raw 1 R r; qemu-img convert -O qcow2 os.raw os.qcow2; zstd -q os.raw
    stc dissect os.raw.zst | grep 'Test OS'; echo new | stc dissect -a os.qcow2 /etc/hostname; qemu-img check -q os.qcow2
    stc dissect -x os.qcow2 /etc/hostname | grep -x new; not pgrep qemu-nbd; closed`);
});

test("a logical volume can be the source, and an interrupt after any layer leaves nothing open", LONG, async () => {
  await guest.sh(`${HELPERS}; truncate -s 48M a.img; partitions $(loop -P a.img); encrypted $TOP; mkfs.ext4 -q $TOP
    stc-mount --ephemeral $TOP /mnt/x; stc-umount $TOP; eval "$DOWN"; losetup -D; settle; before=$(state)
    # Job control keeps bash from ignoring SIGINT for the command.
    set -m
    for kind in loop snapshot partition luks vg lv fsck; do
      stc-mount --read-only --key-file=key a.img /mnt/x & job=$!
      await compgen -G "/run/systemd/transient/stc-$kind-*"; kill -INT $job || true
      if wait $job; then stc-umount a.img; fi
      diff <(echo "$before") <(state)
    done`);
});

test(
  "a stick below a snapshot is ejected by the mount point, and takes the stack with it if it is pulled",
  LONG,
  async () => {
    const first = await stick("a", "mkfs.ext4 -q -L A");
    expect(await guest.sh(`stc-mount --read-only ${first}; stc-umount --eject $MEDIA/A; closed`)).toContain(
      `${first} is safe to remove`,
    );
    await guest.sh(`stc-mount --ephemeral ${await stick("b", "mkfs.ext4 -q -L B")}; mounted $MEDIA/B`);
    await unplug("b");
    await guest.sh(`await closed; no_loops() { test -z "$(losetup)"; }; await no_loops`);
  },
);

test("the examples of docs/foreign-disks.md", LONG, async () => {
  const [, lines] = /```sh\n([\s\S]*?)```/.exec(readFileSync("docs/foreign-disks.md", "utf8"));
  await guest.sh(`${HELPERS}; truncate -s 48M laptop.img live.img; L=$(loop -P laptop.img); partitions $L; mkfs.ext4 -q \${L}p1
    encrypted $TOP; mkfs.ext4 -q $TOP; eval "$DOWN"; echo "made UUID=$(cryptsetup luksUUID \${L}p2) /work/key" >/etc/crypttab
    N=$(loop live.img); mirrored $N; mkfs.ext4 -q $TOP; eval "$DOWN"; settle
    image a.img; zstd -q a.img -o clone.img.zst; qemu-img convert -O qcow2 a.img vm.qcow2
    ${lines.replace("/dev/sdb", "$L").replace("/dev/sdc1", "$N")}
    stc-umount /mnt/{laptop,nas,clone,vm}; closed`);
});

test(
  "without root the replay is skipped with a warning, and a copy never gets its original's crypttab name",
  LONG,
  async () => {
    const { stderr, status } = await guest.run(`${HELPERS}; power_cut plain ext4; finish; sum=$(cksum copy.img)
    echo 'polkit.addRule(function (action, subject) { if (subject.user == "alice") return polkit.Result.YES; });' >/etc/polkit-1/rules.d/10-test.rules
    echo 'rm /etc/polkit-1/rules.d/10-test.rules' >undo; systemctl restart polkit
    runuser -u alice -- stc-mount --read-only copy.img /mnt/x; options /mnt/x | grep ^ro; stc-umount /mnt/x; test "$(cksum copy.img)" = "$sum"`);
    expect([status, stderr]).toEqual([0, expect.stringContaining("no journal is replayed")]);
    await guest.sh(`truncate -s 32M a.img; luks a.img; cp a.img b.img; loop a.img; echo "vault UUID=$(cryptsetup luksUUID a.img) /work/key" >/etc/crypttab
    stc-mount b.img /mnt/copy; test ! -e /dev/mapper/vault; stc-umount b.img; settle
    stc start vault; stc-mount b.img /mnt/copy; stc-umount b.img; test -b /dev/mapper/vault; stc stop vault; closed`);
  },
);

test("the intact partition of a cut GPT image mounts", LONG, async () => {
  await guest.sh(`disk a.img gpt linux-generic linux-generic; fill a.img 1 A; truncate -s 12M a.img
    stc-mount --partition=1 a.img /mnt/x; touch /mnt/x/f; stc-umount a.img; closed
    for flag in --read-only --options=ro; do stc-mount $flag --partition=A a.img /mnt/x; test -e /mnt/x/f; stc-umount /mnt/x; closed; done`);
  expect(await guest.refused("stc-mount a.img /mnt/x")).toMatch(/cut short[\s\S]*Pick an intact one/);
});
