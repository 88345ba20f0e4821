import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { fc } from "../property.ts";
import { type Bed, quote } from "./bed.ts";

// Sends the same lines through systemd's generators and through stc's dry run, and compares the units.

const GENERATORS = "/lib/systemd/system-generators";

const write = (lines: readonly string[]) => `printf '%s\\n' ${lines.map(quote).join(" ")} >table`;

/** A generator passes over devices where /sys is read-only, as it is for the private manager. */
const generate = (name: string, variable: string) => `
  rm -rf out
  mkdir out
  ${variable}=$PWD/table SYSTEMD_LOG_TARGET=null unshare -m sh -c 'mount -t tmpfs tmpfs /sys; exec "$@"' sh \\
    ${GENERATORS}/systemd-${name}-generator $PWD/out $PWD/out $PWD/out || true
  cd out
  find . -type f -printf '%P\\n' | while read -r file; do
    echo "# $file"
    grep -v '^#' "$file"
  done
`;

/** Maps each unit to its settings as KEY=VALUE, a list's items one by one. */
function parseUnits(text: string): Map<string, Set<string>> {
  const units = new Map<string, Set<string>>();
  for (const block of text.split(/^# /m).slice(1)) {
    const [name, ...lines] = block.split("\n");
    const settings = lines.flatMap((line) => {
      const [, key, value] = /^(\w+)=(.*)$/.exec(line) ?? [];
      if (key === undefined) return [];
      return (/^(Requires|Wants|After|Before|BindsTo|\w+MountsFor)$/.test(key) ? value.split(" ") : [value]).map(
        (item) => `${key}=${item}`,
      );
    });
    if (settings.length > 0) units.set(name, new Set(settings));
  }
  return units;
}

/** Each difference must match a pattern, and the words for each pattern must be in the docs. */
function expectListed(differences: readonly string[], listed: Record<string, RegExp>) {
  const docs = readFileSync(`${import.meta.dirname}/../../docs/differences.md`, "utf8");
  expect(Object.keys(listed).filter((words) => !docs.includes(words))).toEqual([]);
  expect(differences.filter((line) => !Object.values(listed).some((pattern) => pattern.test(line)))).toEqual([]);
}

function compare(label: string, theirs: Iterable<string>, ours: Iterable<string>): string[] {
  const [left, right] = [new Set(theirs), new Set(ours)];
  const only = (sign: string, some: Set<string>, others: Set<string>) =>
    [...some].filter((one) => !others.has(one)).map((one) => `${sign}${one} | ${label}`);
  return [...only("-", left, right), ...only("+", right, left)];
}

const SOURCES = [
  "/dev/sdz1 ext4",
  "/dev/sdz2 auto",
  "/dev/sdz3 udf,iso9660",
  "UUID=0f3b6c1e-52a7 ext4",
  'LABEL="quoted" vfat',
  "LABEL=a\\040b/é ext4",
  "PARTLABEL=100% ext4",
  "PARTUUID=12-01 ext4",
  "ID=wwn-1 ext4",
  "tmpfs tmpfs",
  "none ramfs",
  "host:/export nfs",
  "[::1]:/ nfs4",
  "//host/a\\040share cifs",
  "me@host: fuse.sshfs",
  "sshfs#me@host:/ fuse",
  "remote: fuse.rclone",
  "/nowhere/a.img ext4",
  "pool/set zfs",
  "/nowhere/a:/nowhere/b fuse.mergerfs",
];

const OPTIONS = `ro rw noatime user nofail fail _netdev bg fg retry=3 bind size=10% comment=x
  comment=systemd.automount x-systemd.automount x-systemd.idle-timeout=90 x-systemd.idle-timeout=0
  x-systemd.idle-timeout=never x-systemd.mount-timeout=7 x-systemd.mount-timeout=0
  x-systemd.mount-timeout=soon x-systemd.device-timeout=5s comment=systemd.device-timeout=6s
  x-systemd.device-timeout=0 x-systemd.requires=a.service x-systemd.requires=/dev/sdy
  x-systemd.requires=/srv/a-b x-systemd.requires=word x-systemd.requires x-systemd.after=b@c.service
  x-systemd.after=/srv/x/ x-systemd.before=c.target x-systemd.wants=d.service
  x-systemd.requires-mounts-for=/srv/y x-systemd.requires-mounts-for=relative
  x-systemd.wants-mounts-for=/srv/z x-systemd.rw-only x-systemd.device-bound x-systemd.device-bound=no
  x-systemd.wanted-by=e.service x-systemd.required-by=f.service x-systemd.growfs x-systemd.makefs
  x-systemd.pcrfs x-systemd.validatefs x-systemd.graceful-option=usrquota x-systemd.unheard-of
  x-initrd.mount x-gvfs-show`.split(/\s+/);

const FSTAB_BY_HAND = [
  "tmpfs /h/two-fields",
  "tmpfs /h/three-fields tmpfs",
  "\ttmpfs\t/h/tabs\ttmpfs\tsize=1M\t0\t0",
  "tmpfs /h/comment tmpfs size=1M 0 0 # why",
  "tmpfs /h//slashes/./ tmpfs defaults 0 0",
  "tmpfs /h/a\\040b%c tmpfs defaults,mode=700 0 0",
  "/nowhere/ /h/bind none bind 0 0",
  "/dev/sdz /h/pass ext4 defaults 1",
  "/dev/sdz /h/first ext4 defaults 0 0",
  "/dev/sdy /h/first ext4 defaults 0 0",
  "none /dev/shm tmpfs defaults 0 0",
  "proc /proc proc hidepid=2 0 0",
  "none /sys/fs/cgroup/x tmpfs defaults 0 0",
  "map /h/autofs autofs defaults 0 0",
  "tmpfs nowhere tmpfs defaults 0 0",
  "/dev/sdz /h/ignore ignore defaults 0 0",
  "//host/s /h/password cifs username=u,password=p 0 0",
  "tmpfs /h/a$$b tmpfs defaults 0 0",
];

/** By the words under which docs/differences.md lists them. Only the generator has a "-", and only stc a "+". */
const FSTAB_DIFFERENCES = {
  "`Before=local-fs.target`": /^-(Documentation=|SourcePath=|Before=(local|remote)-fs.target|After=blockdev@)/,
  "`network-online.target`": /^\+(Wants|After)=network-online.target|^\+Option=_netdev .*( fuse\.|sshfs#)/,
  "`StartLimitIntervalSec=0`": /^\+StartLimitIntervalSec=0 .*systemd.automount/,
  "`stc-wait-*.service`": /^\+(Requires|After)=stc-wait-|^-DeviceTimeout=.* \|.*bind/,
  "A longer one": /^([-+](What=|DeviceTimeout=(0|infinity) )|-\w+=systemd-fsck@|\+\w+=stc-fsck-).*device-timeout=0/,
  "`stc-makefs-*.service`": /^\+(Requires|After)=stc-makefs-.*x-systemd.makefs|^\+Wants=stc-growfs-.*x-systemd.growfs/,
  "`x-systemd.pcrfs`":
    /^-\w+=systemd-(growfs|makefs|pcrfs|validatefs)@|^-(DefaultDependencies=no|\w+=umount.target) .*(wanted|required)-by/,
  "`x-systemd.wants=`": /^\+((Wants|After)=d.service|WantsMountsFor=\/srv\/z) .* on 252$/,
  "A relative path in `x-systemd.requires-mounts-for=`": /^-RequiresMountsFor=relative /,
  "A pool": /^\+RequiresMountsFor=\/nowhere\/[ab] /,
  "No check": /^-(Requires|After)=systemd-fsck@\S+ \|.*[ ,]bind[ ,]/,
  "`nofail`": /^-unit \S+ \| (\/dev\/|[A-Z]+=).*nofail/,
  "A line with no type": /^\+unit .* tmpfs \/h\/two-fields on 262$/,
  "`ignore`": /^-unit .* ignore /,
  "A password": /^-unit .*password=p/,
  "`$$`": /^-unit .*\$\$/,
};

/** Spellings that mean the same to the manager. */
function normalize(settings: Iterable<string>): string[] {
  return [...settings].flatMap((line) => {
    if (!line.startsWith("Options="))
      return line
        .replace(/\/\.\/$/, "")
        .replace(/^(TimeoutIdleSec)=90$/, "$1=1min 30s")
        .replace(/^(TimeoutSec=\d+)$/, "$1s");
    const options = line
      .slice("Options=".length)
      .split(",")
      .filter((option) => !/^defaults$|systemd\.device-timeout/.test(option));
    return options.map((option) => `Option=${option}`);
  });
}

export async function compareFstab(bed: Bed, systemd: number) {
  const line = fc.tuple(fc.constantFrom(...SOURCES), fc.shuffledSubarray(OPTIONS, { maxLength: 5 }), fc.nat(2));
  const generated = fc.sample(line, 300).map(([source, options, pass], index) => {
    // Each line has a device of its own, since a timeout belongs to the device's unit.
    const [what, type] = source.replace(/^(\/dev\/\S+|\w+=[^" ]+|LABEL="\w+)/, `$1${index}`).split(" ");
    const chosen = options.filter((option) => option !== "bind" || what.startsWith("/nowhere/a.img"));
    return `${what} /g/${index} ${type} ${chosen.join() || "defaults"} 0 ${pass}`;
  });
  const lines = [...generated, ...FSTAB_BY_HAND];
  const theirs = parseUnits(
    await bed.sh(`
      ${write(lines)}
      ${generate("fstab", "SYSTEMD_FSTAB")}
    `),
  );
  const ours = parseUnits((await bed.run("stc-mount --all --dry-run --fstab=table")).stdout);
  const names = [...new Set([...theirs.keys(), ...ours.keys()])].filter((name) => /\.(auto)?mount$/.test(name));
  expect(names.length).toBeGreaterThan(320);

  const differences = names.flatMap((name) => {
    const [left, right] = [theirs.get(name), ours.get(name)];
    const value = (key: string) => [...(left ?? right)].find((one) => one.startsWith(`${key}=`))?.slice(key.length + 1);
    const source = lines.find((one) => one.split(/\s+/).includes(value("Where"))) ?? name;
    const label = `${source} on ${systemd}`;
    if (!left || !right) return `${left ? "-" : "+"}unit ${name} | ${label}`;
    const timeoutOf = (unit: Set<string> | undefined, key: string) =>
      [...(unit ?? [])].flatMap((one) => (one.startsWith(`${key}=`) ? one.replace(key, "DeviceTimeout") : []));
    const device = [...left].map((one) => /^After=blockdev@(.*)\.target$/.exec(one)?.[1]).find(Boolean);
    return compare(
      label,
      [
        ...normalize(left),
        ...timeoutOf(theirs.get(`${device}.device.d/50-device-timeout.conf`), "JobRunningTimeoutSec"),
      ],
      [
        ...normalize(right),
        ...timeoutOf(ours.get(`stc-wait-${name.replace(/\.mount$/, "")}.service`), "TimeoutStartSec"),
      ],
    );
  });
  expectListed(differences, FSTAB_DIFFERENCES);
}

const CRYPT_OPTIONS = `luks discard allow-discards readonly read-only cipher=aes-xts-plain64 size=256 hash=sha256
  offset=8 skip=8 sector-size=4096 keyslot=1 key-slot=2 key-slot=first keyfile-offset=3 keyfile-size=32
  header=/nowhere/header same-cpu-crypt perf-no_read_workqueue no-write-workqueue plain tcrypt
  tcrypt-veracrypt bitlk tries=2 timeout=5 headless verify noauto nofail _netdev x-initrd.attach
  x-systemd.device-timeout=5 keyfile-timeout=5 tpm2-device=auto keyscript=decrypt_keyctl initramfs
  unheard-of swap tmp tmp=ext2`.split(/\s+/);

const CRYPTTAB_DIFFERENCES = {
  "`headless=true`": /^\+Option=headless=true |^-Option=(tries|timeout|headless|verify)\b/,
  "udev has no link": /^[-+]Device=\S+ \| \S+ LABEL=/,
  "stc waits for devices itself":
    /^-Option=(noauto|nofail|_netdev|x-initrd.attach|x-systemd.device-timeout=5|keyfile-timeout=5) /,
  "`plain`": /^-Option=(swap|tmp\S*) |^\+Option=plain .*(swap|tmp)/,
  "systemd's spelling":
    /^-Option=(allow-discards|readonly|keyslot=1|perf-no_read_workqueue) |^\+Option=(discard .*allow-discards|read-only .*readonly|key-slot=1 .*keyslot=1|no-read-workqueue .*perf-no_read)/,
  "A key that has no path":
    /^[-+]Key=\S* \| \S+ \S+ ?($|none|-|group)|^-Option=keyfile-\S+ \| \S+ \S+ (none|-|group)|^\+Option=tries=1 \| \S+ \S+ ?($|none|-|group)/,
};

export async function compareCrypttab(bed: Bed) {
  // A dry run needs the devices. Swap is the one signature that a line may format.
  const node = await bed.sh(`
    truncate -s 1M a.img b.img
    mkswap -q -L crypt-lines b.img 2>/dev/null
    loop b.img >/dev/null
    loop a.img
  `);
  const line = fc.tuple(
    fc.constantFrom(node, "LABEL=crypt-lines", 'LABEL="crypt-lines"'),
    fc.constantFrom("/run/key", "/run/key", "/dev/urandom", "none", "-", "group"),
    // systemd 252 reads no further than a line with both swap and tmp, so that one comes last.
    fc
      .shuffledSubarray(CRYPT_OPTIONS, { maxLength: 4 })
      .filter((options) => options.filter((one) => /^(swap|tmp)/.test(one)).length < 2),
  );
  const lines = [
    ...fc
      .sample(line, 120)
      .map(([device, key, options], index) => `v${index} ${device} ${key} ${options.join()}`.trim()),
    `two ${node}`,
    `with-dash\t${node}\t/run/key\tluks # why`,
    "alone",
    `both ${node} /dev/urandom swap,tmp`,
  ];
  const theirs = parseUnits(
    await bed.sh(`
      ${write(lines)}
      ${generate("cryptsetup", "SYSTEMD_CRYPTTAB")}
    `),
  );
  const names = lines.map((one) => one.split(/\s/)[0]);
  const escaped = (name: string) => name.replace("-", "\\x2d");
  const accepted = names.filter((name) => theirs.has(`systemd-cryptsetup@${escaped(name)}.service`));
  expect(accepted.length).toBeGreaterThan(110);
  const dryRun = (words: readonly string[]) =>
    bed.run(`
      touch /run/key
      mkdir -p up work
      unshare -m sh -ec 'mount -t overlay -o lowerdir=/etc,upperdir=up,workdir=work overlay /etc
        cp table /etc/crypttab
        stc start --dry-run ${words.join(" ")}'
    `);
  for (const name of names.filter((one) => !accepted.includes(one))) expect((await dryRun([name])).status).toBe(1);
  const { stdout, stderr, status } = await dryRun(accepted);
  expect(status, stderr.split("\n").at(-1)).toBe(0);
  const ours = parseUnits(stdout);

  const describe = (settings: Iterable<string> = []) =>
    [...settings].flatMap((setting) => {
      const [key] = setting.split("=");
      const [, ...words] = setting.split(" ").map((word) => word.replace(/^['"]|['"]$/g, ""));
      if (key === "ExecStartPost") return `Format=${words.join(" ")}`;
      if (key !== "ExecStart") return [];
      const [, name, device, keyFile, options = ""] = words;
      return [
        `Name=${name}`,
        `Device=${device}`,
        `Key=${keyFile}`,
        ...options
          .split(",")
          .filter(Boolean)
          .map((one) => `Option=${one}`),
      ];
    });
  const differences = accepted.flatMap((name) =>
    compare(
      lines[names.indexOf(name)],
      describe(theirs.get(`systemd-cryptsetup@${escaped(name)}.service`)),
      describe(ours.get(`stc-luks-${escaped(name)}.service`)),
    ),
  );
  expectListed(differences, CRYPTTAB_DIFFERENCES);
}
