import { expect, test } from "vitest";
import { bed } from "./manager.ts";

const table = (...lines) => `cat >table <<END\n${lines.join("\n")}\nEND\n`;
const ALL = "stc-mount --user --all --fstab=table";

test("parents go before children and sources before binds; noauto and swap are passed over; a second run changes nothing", async () => {
  await bed.sh(
    `image a.img; ${table(
      "$PWD/m/a\\\\040b $PWD/bound none bind",
      "$PWD/a.img $PWD/m/a\\\\040b ext4 noexec 0 2",
      "tmpfs $PWD/m tmpfs size=1M,_netdev",
      "tmpfs $PWD/later tmpfs noauto",
      "/dev/gone none swap sw",
      "LABEL=gone $PWD/optional ext4 nofail",
    )}`,
  );
  const run = async () =>
    (await bed.json(`${ALL} --json=short`)).map(
      ({ where, state, changed }) => `${where.slice(10)} ${state} ${changed}`,
    );
  expect(await run()).toEqual(["m mounted true", "optional skipped false", "m/a b mounted true", "bound mounted true"]);
  await bed.sh("test -d bound/lost+found; test ! -e later");
  expect((await run()).filter((line) => line.endsWith("true"))).toEqual([]);
  await bed.sh("stc-mount --user --fstab=table later; mounted $PWD/later; stc-umount --user -R m later; clean");
});

test("a broken line changes nothing", async () => {
  const error = await bed.refused(
    `${table("tmpfs $PWD/a tmpfs", "tmpfs $PWD/b tmpfs x-systemd.mount-timeout=soon")}${ALL}`,
  );
  expect(error).toContain("table:2: bad option");
  await bed.sh("clean");
});

test("a failed entry holds back its children and no other; nofail turns it into a warning", async () => {
  const lines = (extra) =>
    table(`tmpfs $PWD/a tmpfs bogus${extra}`, `tmpfs $PWD/a/in tmpfs ro${extra}`, "tmpfs $PWD/b tmpfs");
  expect(await bed.refused(lines("") + ALL)).toMatch(/table:1: cannot mount[\s\S]*table:2: .*needs \/run\/work\/a,/);
  await bed.sh(`mounted $PWD/b; not mounted $PWD/a/in; ${lines(",nofail")}${ALL}`);
});

test("300 entries in one batch, and 300 unmounts in one call", async () => {
  await bed.sh(`for n in $(seq 300); do echo "tmpfs $PWD/m/$n tmpfs"; done >table; ${ALL}`);
  expect(await bed.sh("grep -c work/m/ /proc/self/mountinfo; stc-umount --user -q m/*; clean")).toBe("300");
});
