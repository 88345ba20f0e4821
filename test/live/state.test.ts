import { describe, expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { fc } from "../property.ts";
import { bed } from "./manager.ts";

// "Already mounted" is said only of what the path really shows, and is said whenever that holds.

const M = "stc-mount --user";

describe("a mount that another one hides", () => {
  const HIDDEN = `
    image a.img
    ${M} -q a.img m/in
    mount -t tmpfs cover m
    printf '[Filesystem f]\\nFilesystemDevice=%s\\nFilesystemMountPath=%s\\n' $PWD/a.img $PWD/m/in >conf
    echo "$PWD/a.img $PWD/m/in ext4" >table
  `;

  test("is neither mounted nor unmounted, to any command", async () => {
    await bed.sh(HIDDEN);
    const commands = [
      `${M} a.img m/in`,
      `${M} -a --fstab=table`,
      "stc start --user --config=conf f",
      "stc-umount --user m/in",
      "stc-umount --user a.img",
    ];
    for (const command of commands) expect(await bed.refused(command)).toContain("hidden by the one on /run/work/m");
    expect(await bed.run("stc status --user m/in")).toMatchObject({
      status: 3,
      stdout: expect.stringContaining("State: hidden"),
    });
  });

  test("stays when the one on top goes, and when one with its own path goes", async () => {
    await bed.sh(`
      ${HIDDEN}
      mkdir m/in
      mount -t tmpfs twin m/in
      stc-umount --user m/in
      not mounted $PWD/m/in/x
      test ! -e m/in/lost+found
    `);
    const output = await bed.sh(`
      stc-umount --user m 2>&1
      test -d m/in/lost+found
    `);
    expect(output).toMatch(/hid these mounts, which stay\n.*m\/in/);
    await bed.sh(`
      stc-umount --user a.img
      clean
    `);
  });
});

test.each([
  ["another type", `${M} -t tmpfs none m`, "-t ramfs none", "of the type tmpfs"],
  [
    "a directory of the device",
    "image a.img; mkdir t m; mount a.img t; mount --bind t/lost+found m",
    "a.img",
    "the directory /lost+found",
  ],
  ["an image that was replaced", `image a.img; ${M} a.img m; image b.img; mv b.img a.img`, "a.img", "another source"],
  [
    "another offset",
    "disk a.img dos 83 83; fill a.img 1 A; fill a.img 2 B; mkdir m; mount -o offset=1M a.img m",
    "-o offset=9M a.img",
    "offset=1048576",
  ],
  ["a bind of another directory", `mkdir a b; ${M} -o bind a m`, "-o bind b", "another source"],
  ["a bind whose source was made anew", `mkdir a; ${M} -o bind a m; rmdir a; mkdir a`, "-o bind a", "is dead"],
  ["a file system that is no bind of itself", `${M} -T m`, "-o bind m", "another source"],
  [
    "other layers",
    "mkdir a b c m; mount -t overlay -o lowerdir=a:b overlay m",
    "-t overlay -o lowerdir=a:c overlay",
    "lowerdir=a:b",
  ],
  [
    "a size that a remount has changed",
    `${M} -t tmpfs -o size=1M t m; mount -o remount,size=2M m`,
    "-t tmpfs -o size=1M t",
    "not size=1M",
  ],
  [
    "a mount that has become read-only",
    `image a.img; ${M} a.img m; mount -o remount,ro m`,
    "a.img",
    "other options (ro)",
  ],
])("%s is not the wanted mount", async (_name, setUp, words, cause) => {
  await bed.sh(setUp);
  expect(await bed.refused(`${M} ${words} m`)).toContain(cause);
});

describe("a unit counts as the manager has loaded it", () => {
  const UNIT = `
    image a.img
    ln -s /run/units $XDG_RUNTIME_DIR/systemd/user
    unit=/run/units/run-work-m.mount
    mkdir $unit.d
    printf '[Mount]\\nWhat=%s\\nOptions=ro\\n' $PWD/a.img >$unit
    printf '[Mount]\\nOptions=noexec\\n' >$unit.d/a.conf
  `;

  test("with its drop-ins", async () => {
    await bed.sh(`
      ${UNIT}
      systemctl --user daemon-reload
    `);
    for (const flag of ["", "--dry-run"])
      expect(await bed.refused(`${M} ${flag} -o ro a.img m`)).toContain("with other options");
    const output = await bed.sh(`
      ${M} -q -o noexec a.img m
      options $PWD/m
    `);
    expect(output).toMatch(/^rw,noexec/);
  });

  test("and a drop-in for all mounts cannot undo an option unnoticed", async () => {
    await bed.sh(`
      mkdir /run/units/mount.d
      printf '[Mount]\\nOptions=rw\\n' >/run/units/mount.d/a.conf
      systemctl --user daemon-reload
    `);
    expect(await bed.refused(`${M} -t tmpfs -o ro t m`)).toContain("the kernel did not apply ro");
    await bed.sh(`
      not mounted $PWD/m
      expect_clean
    `);
  });
});

test("an option that a second mount cannot have is a warning", async () => {
  const { status, stderr } = await bed.run(`
    image a.img
    loop a.img >dev
    ${M} $(cat dev) a
    ${M} -o commit=77 $(cat dev) b
  `);
  expect([status, stderr]).toEqual([
    0,
    expect.stringMatching(/commit=77 may have no effect.*also mounted at \/run\/work\/a/),
  ]);
});

/** A script that prints, on one line, the command and what its second run says. */
const repeatIfItWorks = (command) => `
  if ${command} >/dev/null 2>&1; then
    echo ${quote(command)} $(${command} 2>&1 | tr '\\n' ' ')
    stc-umount --user -q m dir
  fi
`;

test("each of 60 generated commands that succeeds, succeeds again and changes nothing", async () => {
  const source = fc.constantFrom(
    "a.img",
    "$DEVICE",
    "LABEL=twice",
    "-t ext4 link.img",
    "-o offset=1M card.img",
    "--partition=1 card.img",
    "-t tmpfs name",
    "-T",
    "-T -o size=1000,mode=700,uid=1",
    "-t ramfs none",
    "-o bind dir/",
    "-o rbind ./dir",
    "-t none -o bind dir",
    "-t overlay -o lowerdir=$PWD/dir:$PWD/other overlay",
    "--canonicalize=no link.img",
  );
  const options = fc.subarray([
    "ro",
    "rw",
    "noexec",
    "exec",
    "nosuid",
    "noatime",
    "user",
    "defaults",
    "nofail",
    "x-systemd.mount-timeout=0",
    "x-systemd.after=/a//b",
  ]);
  const properties = fc.subarray([
    "TimeoutSec=0",
    "LazyUnmount=on",
    "RequiresMountsFor=/run//work/",
    "After=a.service",
    "After=b.service",
    "DirectoryMode=700",
    "Description=a  b",
    "Environment=A=1",
    "WorkingDirectory=-/run/work/",
    "ProtectHome=false",
    "Nice=3",
    "MemoryMax=50%",
    "CPUQuota=12.5%",
    "StartLimitIntervalSec=0",
    "KillSignal=HUP",
    "LimitNOFILE=100:200",
    "StandardOutput=null",
    "SyslogLevel=debug",
  ]);
  const commands = fc
    .sample(fc.tuple(source, options, properties, fc.constantFrom("m", "m/", "./link", "dir")), 60)
    .map(([what, list, settings, where]) =>
      [
        M,
        "--json=short",
        ...list.map((one) => `-o ${one}`),
        ...settings.map((one) => `-p ${quote(one)}`),
        what,
        where,
      ].join(" "),
    );
  const report = await bed.sh(`
    image a.img
    image d.img twice
    DEVICE=$(loop d.img)
    disk card.img dos 83
    fill card.img 1 C
    mkdir dir other m
    ln -s a.img link.img
    ln -s m link
    ${commands.map(repeatIfItWorks).join("\n")}
  `);
  const lines = report.split("\n");
  expect(lines.length).toBeGreaterThan(45);
  expect(lines.filter((line) => !line.includes('"changed":false'))).toEqual([]);
});
