import { expect, test } from "vitest";
import { guest } from "./guest.ts";

const MEANT = "signed meant; image a.img meant -d meant";

test.each([
  ["gzip with a trailer", "gzip a.img; echo signature >>a.img.gz; mv a.img.gz packed"],
  ["pzstd", "pzstd -q a.img -o packed"],
])("an image packed by %s opens", async (_name, pack) => {
  await guest.sh(`${MEANT}; ${pack}`);

  expect(await guest.sh("stc run --read-only packed -- cat who")).toBe("meant");
});

test.each([
  ["raw", "cp $1 $2", ""],
  ["zip", "zip -qj - $1 >$2", "--read-only"],
  ["qcow2", "qemu-img convert -O qcow2 $1 ./$2", ""],
])("the name of a %s image is no pattern", async (_format, convert, flags) => {
  await guest.sh(`
    set -f
    ${MEANT}
    signed other
    image b.img other -d other
    debugfs -w -R 'ssv state 0' b.img
    convert() { ${convert}; }
    convert b.img os1
    convert b.img os
    cksum os os1 >sums
    for name in 'os[1]' 'os?' 'os*' 'os1,x:y'; do
      convert a.img $name
      test $(stc run ${flags} ./$name -- cat who) = meant
    done
    cksum os os1 | cmp sums
  `);
});

test("an exported group opens under --read-only, and of its volumes the only one that holds something is taken", async () => {
  await guest.sh(`
    truncate -s 48M a.img
    group_on $(loop a.img) moved reserved:8M volume_1:16M
    signed meant
    ext4_from meant /dev/moved/volume_1
    settle
    deactivate moved
    vgexport -q moved
    shelve_disks
  `);

  expect(await guest.sh("stc run --read-only a.img -- cat who")).toBe("meant");
  expect(await guest.refused("stc-mount a.img /mnt/a")).toMatch(/is exported[\s\S]*vgimport/);
  await guest.sh("closed");
});

test("--tree finds the partitions of an array by Ubuntu's names for them", async () => {
  await guest.sh(`
    truncate -s 48M left.img right.img
    mirror made $(loop left.img) $(loop right.img)
    printf '%s\\n' ,12M,L ,,L | sfdisk -q --label gpt /dev/md/made
    settle
    array=$(echo /dev/disk/by-id/md-uuid-*-part1 | sed s/-part1//)
    system_in root "$array-part2 / ext4 defaults 0 1" "$array-part1 /boot ext4 defaults 0 1"
    signed boot
    ext4_from boot $array-part1
    ext4_from root $array-part2
    shelve_disks
  `);

  expect(await guest.sh("stc run --read-only --tree left.img -- cat boot/who")).toBe("boot");
});

test.each([
  ["gpt", 4096, 512],
  ["dos", 4096, 512],
  ["gpt", 512, 4096],
  ["dos", 512, 4096],
])(
  "a %s disk for sectors of %i bytes is named on sectors of %i, and both ways in work",
  async (scheme, made, shown) => {
    const disk = await guest.sh(`
    truncate -s 48M a.img
    disk=$(loop -P --sector-size=${made} a.img)
    echo 1M,4M,L | sfdisk -q --label ${scheme} $disk
    settle
    signed meant
    ext4_from meant \${disk}p1 -b 4096 -O ^has_journal
    losetup -D
    settle
    loop -P --sector-size=${shown} a.img
  `);

    const refusal = await guest.refused(`stc-mount ${disk} /mnt/a`);

    expect(refusal).toContain(`partitioned with sectors of ${made} bytes`);
    expect(await guest.sh(`stc run --read-only ${disk} -- cat who`)).toBe("meant");
    expect(await guest.sh(`stc run $(${/losetup .*/.exec(refusal)[0]}; settle) -- cat who`)).toBe("meant");
  },
);

/** Changes an image with a function of its bytes. */
const patch = (file: string, change: string) =>
  `node -e 'const data = fs.readFileSync("${file}"); ${change}; fs.writeFileSync("${file}", data)'`;

test.each([
  ["differencing VHD,", `qemu-img convert -O vpc a.img odd; ${patch("odd", "data.writeUInt32BE(4, 60)")}`],
  // QEMU puts the metadata at 3 MiB, and the file's parameters 64 KiB into that.
  ["differencing VHDX,", `qemu-img convert -O vhdx a.img odd; ${patch("odd", "data[0x310004] |= 2")}`],
  ["an encrypted zip archive", "zip -q -P secret - a.img >odd"],
  ["blocks are larger than this kernel", "truncate -s 128M odd; mkfs.ext4 -qF -b 65536 -O verity odd 2>/dev/null"],
])("an image is named for what it is: %s", async (name, make) => {
  await guest.sh(`${MEANT}; ${make}`);

  expect(await guest.refused("stc-mount --read-only odd /mnt/a")).toContain(name);
});

test("a flaw in a credentials file is named on a refused login and by stc verify", async () => {
  await guest.sh(`
    serve_smb
    set_smb_password secret
    printf 'username=alice\\r\\npassword=secret\\r\\n' >crlf
    printf 'username=alice\\npassword="secret"\\n' >quoted
    printf '\\xef\\xbb\\xbfusername=alice\\npassword=secret\\n' >marked
    echo '//nas/public /mnt/a cifs credentials=/work/quoted 0 0' >table
  `);
  const mount = (file: string) => guest.refused(`stc-mount -o credentials=/work/${file} '//nas/My Media' /mnt/a`);

  expect(await mount("crlf")).toContain("/work/crlf:1: the line ends with a carriage return");
  expect(await mount("quoted")).toContain("/work/quoted:2: the value has a quote");
  expect(await mount("marked")).toContain("/work/marked:1: it begins with a byte-order mark");
  expect(await guest.sh("stc verify --fstab=table 2>&1")).toContain("table:1: /work/quoted:2:");
  expect(await guest.refused("stc-mount 'smb://nas/public/a, b' /mnt/a")).toContain("its path has a comma");
});

test("a full /run is named", async () => {
  await guest.sh(MEANT);

  const refusal = await guest.refused("with_free_in_run 0 stc-mount --read-only a.img /mnt/a");

  expect(refusal).toContain("/run is full");
});
