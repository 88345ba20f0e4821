import { cpSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, tmpdir } from "node:os";
import { execa } from "execa";
import { quote } from "../beds/bed.ts";
import { ensurePrograms, installPackage, PROJECT } from "../beds/host.ts";
import { ensureManagerPrograms, PrivateManager } from "../beds/private-manager.ts";
import { RELEASE, releaseFolder } from "../beds/release.ts";
import { LAPTOP, measureInGuest, PERSIST, SHARES, samplesIn, THROUGHPUT, TREE } from "./in-guest.ts";

const prefix = mkdtempSync(`${tmpdir()}/stc-bench-`);
const release = await releaseFolder();

/** Each measuring function prints its name and a number. A command that fails ends the run. */
const MEASURE = `
  wall() { local start=$EPOCHREALTIME; "\${@:2}" >/dev/null; echo "$1 $(( \${EPOCHREALTIME/./} - \${start/./} ))e-3"; }
  memory() { /usr/bin/time -o used -f %M "\${@:2}" >/dev/null; echo "$1 $(( $(cat used) * 1000 / 1024 ))e-3"; }
  cpu() { local TIMEFORMAT='%3U %3S'; { time "\${@:2}" >/dev/null; } 2>used; awk -v name=$1 '{ print name, ($1 + $2) * 1000 }' used; }
  # systemd reads mountinfo at most five times a second, and a job that comes too soon waits for that.
  rest() { sleep \${1:-0.55}; }
  table() { for n in $(seq $1); do echo "tmpfs $PWD/m/$n tmpfs"; done >table; }
  one_by_one() { for n in $(seq 50); do systemd-mount --user -q -t tmpfs tmpfs $PWD/m/$n; done; }
  STC='--user -q' OLD=${release}/bin PATH=${prefix}/bin:$PATH`;

/** Gives for each name its number of each round. */
async function measure(setUp: string, round: string, rounds: number) {
  const manager = await PrivateManager.start();
  try {
    const output = await manager.sh(`${MEASURE}\n${setUp}\nfor round in $(seq ${rounds}); do\n${round}\ndone`);
    return samplesIn(output);
  } finally {
    await manager.stop();
  }
}

const median = (all) => [...all].sort((a, b) => a - b)[all.length >> 1];

/** The machine's speed drifts, so each number is compared with the other one of its own round. */
const quotient = (dividends, divisors) => median(dividends.map((value, round) => value / divisors[round]));

const figure = (all) => median(all).toFixed(median(all) < 100 ? 1 : 0);

function row(job, ours, reference, result, target, met) {
  console.log(`| ${job} | ${ours} | ${reference} | ${result} | ${target} | ${met ? "yes" : "**no**"} |`);
}

function ratio(job, ours, name, theirs, limit, remark = "") {
  row(
    job,
    `${figure(ours)} ms`,
    `${name} ${figure(theirs)} ms`,
    `${quotient(ours, theirs).toFixed(2)} ×${remark}`,
    `at most ${limit} ×`,
    quotient(ours, theirs) <= limit,
  );
}

const SINGLE = { tmpfs: "-t tmpfs tmpfs", "ext4 device": "--fsck=no $PWD/node", "ext4 image": "$PWD/a.img" };

/**
 * There is no udev here, so the device's record is written from the probe that udev would make. Its node lies outside
 * /dev, or systemd-mount would wait for a device unit.
 */
const SOURCES = `image a.img; image device.img; DEVICE=$(loop device.img); trap 'losetup -d $DEVICE' EXIT; cp -a $DEVICE node
  mkdir -p /run/udev/data; blkid -p -o udev $DEVICE | sed s/^/E:/ >/run/udev/data/b$(cat /sys/block/\${DEVICE#/dev/}/dev)`;

/** The mounts of a batch as unit files. Starting their target takes the least time that any client could. */
const UNIT_FILES = `echo '[Unit]' >/run/units/all.target
  for n in $(seq 50); do
    printf '%s\\n' '[Mount]' What=tmpfs Type=tmpfs Where=$PWD/f/$n >/run/units/run-work-f-$n.mount
    printf '%s\\n' {Requires,After}=run-work-f-$n.mount >>/run/units/all.target
  done`;

const JOBS = {
  // An image is not the same job: stc also probes it with blkid and checks it.
  async single() {
    for (const [name, source] of Object.entries(SINGLE)) {
      const times = await measure(
        SOURCES,
        `for tool in P:systemd old:$OLD/stc new:stc; do
           rest; wall \${tool%%:*}mount \${tool#*:}-mount $STC ${source} $PWD/m
           rest; wall \${tool%%:*}unmount \${tool#*:}-umount $STC $PWD/m
         done`,
        21,
      );
      for (const job of ["mount", "unmount"]) {
        const [ours, theirs] = [times[`new${job}`], times[`P${job}`]];
        const remark = ` (${quotient(ours, theirs).toFixed(2)} × systemd-mount's ${figure(theirs)} ms)`;
        ratio(`One ${job}, ${name}`, ours, RELEASE, times[`old${job}`], 1.05, remark);
      }
    }
  },
  async run() {
    const { run, pair } = await measure(
      `${SOURCES}
      mount_and_unmount() { stc-mount $STC --fsck=no $PWD/node m; stc-umount $STC m; }`,
      "rest 1.1; wall pair mount_and_unmount; rest 1.1; wall run stc run $STC --fsck=no $PWD/node -- true",
      15,
    );
    ratio("`stc run DEVICE -- true`", run, "stc-mount and stc-umount", pair, 1);
  },

  async library() {
    const { library, P } = await measure(
      `mkdir node_modules; ln -s ${prefix}/lib/node_modules/stc node_modules; cp ${import.meta.dirname}/library.mjs .
       coproc node library.mjs`,
      `rest; wall P systemd-mount $STC -t tmpfs tmpfs $PWD/m; rest; systemd-umount $STC $PWD/m
       rest; echo $PWD/m >&\${COPROC[1]}; read -r took <&\${COPROC[0]}; echo library $took; rest; systemd-umount $STC $PWD/m`,
      21,
    );
    ratio("One mount through the library, tmpfs", library, "systemd-mount", P, 0.8);
  },
  async batch() {
    const { mount, umount, theirMount, theirUmount, alone } = await measure(
      `table 50; ${UNIT_FILES}`,
      `rest 1.1; wall alone systemctl --user start all.target; rest 1.1; systemctl --user stop all.target 'run-work-f-*'
       rest 1.1; wall theirMount one_by_one; rest 1.1; wall theirUmount systemd-umount $STC $PWD/m/*
       rest 1.1; wall mount stc-mount $STC --all --fstab=table; rest 1.1; wall umount stc-umount $STC m/*`,
      5,
    );
    for (const [job, time] of Object.entries({ "50 mounts with `--all`": mount, "The same by systemd alone": alone })) {
      const gain = quotient(theirMount, time);
      const beside = `50 calls ${figure(theirMount)} ms`;
      row(job, `${figure(time)} ms`, beside, `${gain.toFixed(1)} × faster`, "at least 20 ×", gain >= 20);
    }
    ratio("50 unmounts in one call", umount, "systemd-umount", theirUmount, 1);
  },
  async all() {
    const times = await measure(
      "table 50",
      `for tool in old:${await releaseFolder("0.2.0")}/bin/stc new:stc; do
        rest 1.1; wall \${tool%%:*} \${tool#*:}-mount $STC --all --fstab=table; rest 1.1; stc-umount $STC m/*
      done`,
      15,
    );
    ratio("50 mounts with `--all`", times.new, "0.2.0", times.old, 1);
  },

  async list() {
    const forbidChildren = 'require("child_process").ChildProcess.prototype.spawn = () => process.exit(9)';
    const { N, list, old } = await measure(
      `bash -e ${import.meta.dirname}/devices.sh 200; echo ${quote(forbidChildren)} >alone.cjs
       NODE_OPTIONS='-r ./alone.cjs' stc-mount --list --no-legend >rows; test $(wc -l <rows) = 200`,
      "wall N node -e 0; wall old $OLD/stc-mount --list; wall list stc-mount --list",
      31,
    );
    ratio(
      "`--list` of 200 devices",
      list,
      RELEASE,
      old,
      1.05,
      ` (${quotient(list, N).toFixed(2)} × the start of Node)`,
    );
  },
  // What scripts/start-up.ts saves. A longer path slows Node's start, so both builds get paths of the same length.
  async startUp() {
    for (const variant of ["used", "none"]) {
      const cwd = `${prefix}/${variant}`;
      for (const path of ["bin", "src", "scripts", "package.json", "tsconfig.json"])
        cpSync(`${PROJECT}/${path}`, `${cwd}/${path}`, { recursive: true });
      symlinkSync(`${PROJECT}/node_modules`, `${cwd}/node_modules`);
      const empty = `const none = { name: "none", setup() {} };
        export const deferNodeModules = "", trimDbusNext = none, oneFirstChunk = () => none;`;
      if (variant === "none") writeFileSync(`${cwd}/scripts/start-up.ts`, empty);
      await execa({ cwd })`npm run --silent build`;
    }
    const times = await measure(
      "",
      `for variant in used none; do
         rest; wall mount$variant ${prefix}/$variant/bin/stc-mount $STC -T m
         rest; wall unmount$variant ${prefix}/$variant/bin/stc-umount $STC m
       done`,
      31,
    );
    for (const job of ["mount", "unmount"])
      ratio(`One ${job} with scripts/start-up.ts`, times[`${job}used`], "without", times[`${job}none`], 0.95);
  },
  async throughput() {
    const { plain, ours } = await measureInGuest(prefix, THROUGHPUT);
    const result = quotient(ours, plain);
    row(
      "Reading through `--read-only`",
      `${median(ours)} MiB/s`,
      `\`-o ro\` ${median(plain)} MiB/s`,
      `${result.toFixed(2)} ×`,
      "at least 0.8 ×",
      result >= 0.8,
    );
  },
  async laptop() {
    const times = await measureInGuest(prefix, LAPTOP);
    for (const [job, limit] of Object.entries({ Mount: 2.3, Unmount: 3 })) {
      const [ours, hand, udisks] = [times[job.toLowerCase()], times[`hand${job}`], times[`udisks${job}`]];
      const remark = ` (${quotient(ours, udisks).toFixed(2)} × udisksctl's ${figure(udisks)} ms)`;
      ratio(`${job} of a laptop's image`, ours, "by hand", hand, limit, remark);
      ratio("The same", ours, RELEASE, times[`old${job}`], 1.05);
    }
  },

  async tree() {
    const times = await measureInGuest(prefix, TREE);
    ratio("`--tree` of 200 subvolumes", times.new, RELEASE, times.old, 0.5);
  },

  async verify() {
    const times = await measure(
      "",
      "for count in 1000 10000; do table $count; wall of$count stc verify --fstab=table 2>/dev/null; done",
      3,
    );
    ratio("`stc verify` of 10,000 lines", times.of10000, "1,000 lines", times.of1000, 10);
  },

  async shares() {
    const { tmpfs, nfs, handNfs, smb, password, handSmb } = await measureInGuest(prefix, SHARES);
    const withTmpfs = (times) => times.map((time, round) => time + tmpfs[round]);
    ratio("One mount, NFS", nfs, "tmpfs + mount(8)", withTmpfs(handNfs), 1.1);
    ratio("One mount, SMB with `credentials=`", smb, "tmpfs + mount(8)", withTmpfs(handSmb), 1.1);
    ratio("One mount, SMB with `--key-file`", password, "tmpfs + mount(8)", withTmpfs(handSmb), 1.1);
  },

  async persist() {
    const times = await measureInGuest(prefix, PERSIST);
    const withReload = times.old.map((time, round) => time + times.reload[round]);
    ratio("`--persist` of a volume", times.new, `${RELEASE} + one reload`, withReload, 1);
  },

  async check() {
    const { status, check } = await measure(
      `image a.img; stc-mount $STC a.img disk; for n in $(seq 499); do mount --mkdir --bind disk m/$n; done; rest 3
       test $(stc check --user --json=short | grep -o '"checked":[0-9]*' | cut -d: -f2) -ge 500`,
      "wall status stc status --user; wall check stc check --user",
      7,
    );
    ratio("`stc check` of 500 mounts", check, "`stc status`", status, 1.2);
  },

  async memory() {
    for (const [name, source] of Object.entries(SINGLE)) {
      const { N, mount } = await measure(
        SOURCES,
        `memory N node -e 0; memory mount stc-mount $STC ${source} m; stc-umount $STC m`,
        5,
      );
      const added = mount.map((peak, round) => peak - N[round]);
      row(
        `Peak memory of one mount, ${name}`,
        `${figure(mount)} MiB`,
        `Node alone ${figure(N)} MiB`,
        `+ ${figure(added)} MiB`,
        "at most + 20 MB",
        median(added) * 2 ** 20 <= 20e6,
      );
    }
  },
  async growth() {
    const mounts = await measure(
      "",
      "for count in 50 500; do table $count; cpu of$count stc-mount $STC --all --fstab=table; stc-umount $STC -R m; done",
      3,
    );
    ratio("CPU time of 500 mounts", mounts.of500, "50 mounts", mounts.of50, 12);
    const items = await measure(
      `for count in 1000 10000; do
         lower=
         for n in $(seq $count); do
           printf '[Filesystem i%s]\\nFilesystemLabel=L%s\\nFilesystemMountPath=/mnt/%s\\nDepends=%s\\n' $n $n $n "$lower"
           lower=i$(((n + 1) / 2))
         done >$count.conf
       done`,
      "for count in 1000 10000; do cpu of$count stc list --config=$count.conf; done",
      5,
    );
    ratio("CPU time of `stc list`, 10,000 items", items.of10000, "1,000 items", items.of1000, 12);
  },
};

await ensureManagerPrograms();
await ensurePrograms({ time: "time" });
await installPackage(prefix);
for (const part of ["bin", "dist"]) cpSync(`${release}/${part}`, `${prefix}/release/${part}`, { recursive: true });
process.on("exit", () => rmSync(prefix, { recursive: true }));
console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}\n`);
console.log("| Job | stc | Beside | Result | Target | Met |\n| --- | --- | --- | --- | --- | --- |");
for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(JOBS)) await JOBS[name]();
