import { expect, test } from "vitest";
import { guest, LONG, SYSTEMD, stick } from "./guest.ts";
import { SIX_LOOPS, threeArrays } from "./three-arrays.ts";

const ALICE = "setpriv --reuid=alice --regid=alice --clear-groups";
const depth = ({ kind, below }) => [kind, ...(below[0] ? depth(below[0]) : [])];

test(
  "the three-array stack: status, cat and pictures without root, and times that agree with systemd-analyze",
  LONG,
  async () => {
    await threeArrays(SIX_LOOPS);
    await guest.sh("stc start MyData");
    const [status] = await guest.json("stc status --json=short PV2");
    expect(status).toMatchObject({ where: "/mnt/data", state: "mounted", fsck: { result: "passed" }, failures: [] });
    expect(depth(status.stack)).toEqual(["ext4", "luks", "lvm", "raid1", "loop", "file"]);
    const [since, free] = (
      await guest.sh(
        `date -u +%FT%T -d "$(show /mnt/data StateChangeTimestamp)"; df -B1 --output=avail /mnt/data | tail -1`,
      )
    ).split("\n");
    expect([status.since.slice(0, 19), status.free]).toEqual([since, Number(free)]);
    expect(await guest.sh(`${ALICE} stc status /mnt/data`)).toMatch(
      /Space: .* free of[\s\S]*┌─\/work\/\d.img[\s\S]*raid1[\s\S]*\n┌─\/dev\/mapper\/mydata.*\n\/mnt\/data +ext4/,
    );
    expect(await guest.sh(`${ALICE} stc cat mnt-data.mount`)).toMatch(
      /^# \/run\/systemd\/transient\/mnt-data.mount[\s\S]*"attach"[\s\S]*--assemble/,
    );

    const pairs = (text, pattern) =>
      Object.fromEntries([...text.matchAll(pattern)].map(([, time, unit]) => [unit, time]));
    const ours = pairs(await guest.sh(`${ALICE} stc blame --no-legend`), /^ *(\S.*?) {2}\S+ +(\S+)$/gm);
    expect(Object.keys(ours)).toEqual(expect.arrayContaining(["mnt-data.mount", "stc-luks-mydata.service"]));
    expect(pairs(await guest.sh("systemd-analyze blame"), /^ *(\S.*) (\S+)$/gm)).toMatchObject(ours);

    const chain = await guest.sh("stc critical-chain --no-legend MyData");
    expect(
      chain
        .split("\n")
        .map((line) => line.split(/ +/).at(-2))
        .join(" "),
    ).toBe("device raid lvm lvm unlock fsck mount");
    const [, time] = /(\S+) +unlock/.exec(chain);
    expect(await guest.sh("systemd-analyze critical-chain stc-luks-mydata.service")).toContain(
      `stc-luks-mydata.service +${time}`,
    );
    const start = await guest.sh(`since() { systemctl show --value -p "$@"; }
    systemd-analyze timespan $(( ($(since InactiveExitTimestampMonotonic mnt-data.mount) - $(since UserspaceTimestampMonotonic)) ))us`);
    expect(chain).toContain(`@${/Human: (.*\.\d{3})/.exec(start)[1]}`);
    expect((await guest.sh(`${ALICE} stc dot /mnt/data`)).match(/style=dotted/g)).toHaveLength(6);
    expect((await guest.sh(`${ALICE} stc plot /mnt/data`)).match(/>RAID array/g)).toHaveLength(3);
    expect(
      await guest.sh(
        "stc stop -q MyData; stc status MyData >/dev/null || echo $?; stc status nothing 2>/dev/null || echo $?",
      ),
    ).toBe("3\n4");
  },
);

test("looking never triggers an automount, and tells when a stick is safe to unplug", async () => {
  const device = await stick("a", "mkfs.ext4 -q -L L");
  const where = "/run/media/system/L";
  await guest.sh(`stc-mount --timeout-idle-sec=1h ${device}`);
  expect(await guest.sh(`stc status LABEL=L`)).toMatch(/State: idle[\s\S]*Idle after: 1h[\s\S]*: safe to unplug now/);
  expect(await guest.sh(`${ALICE} stc status ${where}/`)).toContain("only root can be sure");
  const listed = await guest.json(
    `for command in status 'cat L' dot plot; do (cd $MEDIA; stc $command); done >&2; idle ${where}; stc list-automounts --json=short`,
  );
  expect(listed).toContainEqual({
    what: device,
    where,
    mounted: false,
    idle_timeout: 3_600_000_000,
    unit: "run-media-system-L.automount",
  });
  if (SYSTEMD >= 253) {
    const columns = (tool) => guest.sh(`${tool} list-automounts --no-legend --full | grep /L | tr -s ' '`);
    expect(await columns("stc")).toBe(await columns("systemctl"));
  }
  const busy = await guest.sh(`cd ${where}; hold sleep 300; cd /; stc status ${device}; kill $HOLDER`);
  expect(busy).toMatch(/Last fsck: passed[\s\S]*Held by: \d+ +sleep[\s\S]*NOT safe to unplug/);
});

test("a failure comes first, with its journal, until it is reset", async () => {
  await guest.sh(`image a.img; printf 'clri <2>\\nssv state 2\\n' | debugfs -w -f - a.img; stc-mount --no-block a.img /mnt/check
    stc-mount --no-block -T -o bogus /mnt/z; await systemctl is-failed mnt-z.mount; await systemctl is-failed stc-fsck-mnt-check.service
    systemd-run --unit=other false; await systemctl is-failed other`);
  expect(await guest.sh("stc status --no-legend")).toMatch(
    /^\/mnt\/z +failed +tmpfs[\s\S]*\n\/ +mounted +\/dev\/vda +ext4/,
  );
  expect(await guest.run("stc status /mnt/z")).toMatchObject({
    status: 3,
    stdout: expect.stringMatching(/mnt-z.mount failed:\n +mount: /),
  });
  expect((await guest.run("stc status stc-fsck-mnt-check.service")).stdout).toContain("RUN fsck MANUALLY");
  expect(await guest.sh("stc reset-failed /mnt/z")).toBe("Reset mnt-z.mount");
  await guest.sh("stc reset-failed; clean; systemctl is-failed other");
});

test("bind and mount-image reach into a running service, and not into the host", async () => {
  await guest.sh(`echo 'systemctl stop box' >undo; mkdir d; echo in >d/f; image a.img I -d d
    systemd-run --unit=box -p Type=exec -p TemporaryFileSystem=/mnt sleep 300`);
  expect(await guest.refused("stc bind box d /mnt/d")).toContain("cannot mount d in box");
  const inside =
    await guest.sh(`stc bind -q --mkdir --read-only box d /mnt/d; stc mount-image -q --mkdir box.service a.img /mnt/i root:noexec
    test -z "$(ls /mnt)"; nsenter -m -t $(systemctl show --value -p MainPID box) sh -c 'cat /mnt/d/f /mnt/i/f; findmnt -no OPTIONS /mnt/d; findmnt -no OPTIONS /mnt/i'`);
  expect(inside).toMatch(/^in\nin\nro,.*\nrw,.*noexec/);
  expect(await guest.refused("stc bind nobox d")).toMatch(/nobox.service not (loaded|found)/);
});
