import { expect, test } from "vitest";
import { guest, SYSTEMD } from "./guest.ts";
import { SIX_LOOPS, threeArrays } from "./three-arrays.ts";

/** The kinds of the layers, from the top down. */
const kindsOf = ({ kind, below }) => [kind, ...(below[0] ? kindsOf(below[0]) : [])];

const timesByUnit = (text, row) => Object.fromEntries([...text.matchAll(row)].map(([, time, unit]) => [unit, time]));

test("the three-array stack: status, cat and pictures without root, and systemd-analyze's times", async () => {
  await threeArrays(SIX_LOOPS);
  await guest.sh("stc start MyData");

  const [status] = await guest.json("stc status --json=short PV2");
  expect(status).toMatchObject({ where: "/mnt/data", state: "mounted", fsck: { result: "passed" }, failures: [] });
  expect(kindsOf(status.stack)).toEqual(["ext4", "luks", "lvm", "raid1", "loop", "file"]);
  const since = await guest.sh('date -u +%FT%T -d "$(show /mnt/data StateChangeTimestamp)"');
  expect(status.since.slice(0, 19)).toBe(since);
  expect(status.free).toBe(Number(await guest.sh("df -B1 --output=avail /mnt/data | tail -1")));
  expect(await guest.sh("as_alice stc status /mnt/data")).toMatch(
    /Space: .* free of[\s\S]*┌─\/work\/\S+\.img[\s\S]*raid1[\s\S]*\n┌─\/dev\/mapper\/mydata.*\n\/mnt\/data +ext4/,
  );
  expect(await guest.sh("as_alice stc cat mnt-data.mount")).toMatch(
    /^# \/run\/systemd\/transient\/mnt-data.mount[\s\S]*"attach"[\s\S]*--assemble/,
  );

  const blame = timesByUnit(await guest.sh("as_alice stc blame --no-legend"), /^ *(\S.*?) {2}\S+ +(\S+)$/gm);
  expect(Object.keys(blame)).toEqual(expect.arrayContaining(["mnt-data.mount", "stc-luks-mydata.service"]));
  expect(timesByUnit(await guest.sh("systemd-analyze blame"), /^ *(\S.*) (\S+)$/gm)).toMatchObject(blame);

  const chain = await guest.sh("stc critical-chain --no-legend MyData");
  const stages = chain.split("\n").map((line) => line.split(/ +/).at(-2));
  expect(stages).toEqual(["device", "raid", "lvm", "lvm", "unlock", "fsck", "mount"]);
  const [, unlockTime] = /(\S+) +unlock/.exec(chain);
  const theirChain = await guest.sh("systemd-analyze critical-chain stc-luks-mydata.service");
  expect(theirChain).toContain(`stc-luks-mydata.service +${unlockTime}`);
  const mountStartMs = await guest.sh(`
    mount_start=$(show /mnt/data InactiveExitTimestampMonotonic)
    userspace_start=$(systemctl show --value -p UserspaceTimestampMonotonic)
    echo $(((mount_start - userspace_start) / 1000))
  `);
  const [, shownStart] = /@(.+?) {2}.*mnt-data.mount/.exec(chain);
  expect(await guest.sh(`systemd-analyze timespan '${shownStart}'`)).toContain(`s: ${mountStartMs}000\n`);

  expect((await guest.sh("as_alice stc dot /mnt/data")).match(/style=dotted/g)).toHaveLength(6);
  expect((await guest.sh("as_alice stc plot /mnt/data")).match(/>RAID array/g)).toHaveLength(3);

  expect(await guest.sh("stc stop -q MyData")).toBe("");
  expect(await guest.run("stc status MyData")).toMatchObject({ status: 3 });
  expect(await guest.run("stc status nothing")).toMatchObject({ status: 4 });
});

test("looking never triggers an automount, and tells when a stick is safe to unplug", async () => {
  const where = "/run/media/system/STICK";
  const disk = await guest.sh("formatted_disk mkfs.ext4 -q -L STICK");
  await guest.sh(`stc-mount --timeout-idle-sec=1h ${disk}`);

  const idle = await guest.sh("stc status LABEL=STICK");
  expect(idle).toMatch(/State: idle[\s\S]*Idle after: 1h[\s\S]*: safe to unplug now/);
  expect(await guest.sh(`as_alice stc status ${where}/`)).toContain("only root can be sure");
  await guest.sh(`
    cd $MEDIA
    stc status
    stc cat STICK
    stc dot
    stc plot
    idle ${where}
  `);
  expect(await guest.json("stc list-automounts --json=short")).toContainEqual({
    what: disk,
    where,
    mounted: false,
    idle_timeout: 3_600_000_000,
    unit: "run-media-system-STICK.automount",
  });
  if (SYSTEMD >= 253) {
    const columns = (tool) => guest.sh(`${tool} list-automounts --no-legend --full | grep /STICK | tr -s ' '`);
    expect(await columns("stc")).toBe(await columns("systemctl"));
  }

  await guest.sh(`
    cd ${where}
    hold sleep 300
    echo "kill $HOLDER" >>/work/undo
  `);
  const busy = await guest.sh(`stc status ${disk}`);
  expect(busy).toMatch(/Last fsck: passed[\s\S]*Held by: \d+ +sleep[\s\S]*NOT safe to unplug/);
});

test("a failure comes first, with its journal, until it is reset", async () => {
  const rootDisk = await guest.sh("echo $ROOT_DISK");
  await guest.sh(`
    image damaged.img
    damage_root_inode damaged.img
    stc-mount --no-block damaged.img /mnt/check
    stc-mount --no-block -T -o bogus /mnt/z
    systemd-run --unit=other false
    await systemctl is-failed mnt-z.mount
    await systemctl is-failed stc-fsck-mnt-check.service
    await systemctl is-failed other
  `);

  const overview = await guest.sh("stc status --no-legend");
  expect(overview).toMatch(/^\/mnt\/z +failed +tmpfs/);
  expect(overview).toMatch(new RegExp(`\n/ +mounted +${rootDisk} +ext4`));
  expect(await guest.run("stc status /mnt/z")).toMatchObject({
    status: 3,
    stdout: expect.stringMatching(/mnt-z.mount failed:\n +mount: /),
  });
  expect(await guest.run("stc status stc-fsck-mnt-check.service")).toMatchObject({
    status: 3,
    stdout: expect.stringContaining("RUN fsck MANUALLY"),
  });

  expect(await guest.sh("stc reset-failed /mnt/z")).toBe("Reset mnt-z.mount");
  await guest.sh(`
    stc reset-failed
    clean
    systemctl is-failed other
  `);
});

test("bind and mount-image reach into a running service, and not into the host", async () => {
  const inBox = (command) => guest.sh(`nsenter -m -t $(systemctl show --value -p MainPID box) ${command}`);
  await guest.sh(`
    mkdir files
    echo in >files/f
    image files.img FILES -d files
    echo 'systemctl stop box' >>undo
    systemd-run --unit=box -p Type=exec -p TemporaryFileSystem=/mnt sleep 300
  `);

  expect(await guest.refused("stc bind box files /mnt/d")).toContain("cannot mount files in box");
  expect(await guest.refused("stc bind nobox files")).toMatch(/nobox.service not (loaded|found)/);
  expect(await guest.sh("stc bind -q --mkdir --read-only box files /mnt/d")).toBe("");
  expect(await guest.sh("stc mount-image -q --mkdir box.service files.img /mnt/i root:noexec")).toBe("");

  expect(await guest.sh("ls /mnt")).toBe("");
  expect(await inBox("cat /mnt/d/f /mnt/i/f")).toBe("in\nin");
  expect(await inBox("findmnt -no OPTIONS /mnt/d")).toMatch(/^ro,/);
  expect(await inBox("findmnt -no OPTIONS /mnt/i")).toMatch(/^rw,.*noexec/);
});
