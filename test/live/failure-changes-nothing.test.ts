import { describe, expect, test } from "vitest";
import { failsAfterTrial } from "../beds/replace.ts";
import { bed } from "./manager.ts";

const MOUNT = "stc-mount --user";
const UMOUNT = "stc-umount --user";

/** Starts a transient service that requires the mount at a place, and a second one that requires the first. */
const servicesOn = (place) => `
    systemd-run --user --quiet --unit=reader -p RequiresMountsFor=$PWD/${place} sleep 300
    systemd-run --user --quiet --unit=indexer -p Requires=reader.service -p After=reader.service sleep 300`;

const SERVICE_STATES = "systemctl --user show --value -p ActiveState reader indexer | xargs";
const SERVICE_PIDS = "systemctl --user show --value -p MainPID reader indexer | xargs";

describe("a failed mount", () => {
  test("leaves the mounts and services below its place, and no unit", async () => {
    await bed.sh(`
      image photos.img
      ${MOUNT} --tmpfs data/inner
      echo precious >data/inner/file
      ${servicesOn("data/inner")}
    `);
    const pids = await bed.sh(SERVICE_PIDS);

    expect(await bed.refused(`${MOUNT} -o nonsense photos.img data`)).toContain("nonsense");

    expect(await bed.sh("cat data/inner/file")).toBe("precious");
    expect(await bed.sh(SERVICE_PIDS)).toBe(pids);
    expect(await bed.sh("leftovers")).toBe("run-work-data-inner.mount");
  });

  test("unmounts the line of fstab that was mounted for it", async () => {
    await bed.sh(`
      echo "outer $PWD/outer tmpfs noauto" >table
      echo "inner $PWD/outer/inner tmpfs noauto,nonsense" >>table
    `);

    expect(await bed.refused(`${MOUNT} --fstab=table $PWD/outer/inner`)).toContain("nonsense");

    await bed.sh("test ! -e outer; clean");
  });
});

describe("a failed unmount", () => {
  test("of a busy mount stops no service, and a dry run says so too", async () => {
    await bed.sh(`
      ${MOUNT} --tmpfs data
      ${servicesOn("data")}
      cd data
      hold sleep 300
    `);
    const pids = await bed.sh(SERVICE_PIDS);

    expect(await bed.refused(`${UMOUNT} --dry-run data`)).toContain("in use");
    expect(await bed.refused(`${UMOUNT} data`)).toContain("in use");

    expect(await bed.sh(SERVICE_PIDS)).toBe(pids);
  });

  test("starts the services again if only the kernel could tell that it is busy", async () => {
    await bed.sh(`
      ${MOUNT} --tmpfs data
      ${servicesOn("data")}
      truncate -s 1M data/attached
      losetup --find --show data/attached >device
    `);

    expect(await bed.refused(`${UMOUNT} data`)).toContain("in use");

    expect(await bed.sh(`losetup --detach $(<device); ${SERVICE_STATES}`)).toBe("active active");
  });

  test("with -R leaves the mounts below a busy one", async () => {
    await bed.sh(`
      ${MOUNT} --tmpfs data
      ${MOUNT} --tmpfs data/inner
      echo precious >data/inner/file
      cd data
      hold sleep 300
    `);

    expect(await bed.refused(`${UMOUNT} -R data`)).toContain("in use");

    expect(await bed.sh("cat data/inner/file")).toBe("precious");
  });

  test("with --forget leaves the line", async () => {
    await bed.sh(`
      ${MOUNT} --fstab=table --persist --tmpfs data
      cp table before
      cd data
      hold sleep 300
    `);

    expect(await bed.refused(`${UMOUNT} --fstab=table --forget data`)).toContain("in use");

    await bed.sh("cmp table before");
  });
});

test("a process in the directory that a mount hides does not count as its user", async () => {
  await bed.sh(`
    mkdir data
    (cd data && hold sleep 300)
    ${MOUNT} --tmpfs data
    ${MOUNT} --tmpfs data/inner

    ${UMOUNT} -R data
    clean
  `);
});

describe("a failed --replace", () => {
  const OLD_AND_NEW = `
      image old.img OLD
      image new.img NEW`;
  const MOUNT_ID = "findmnt -n -o ID,SOURCE,OPTIONS data";
  const SHOWN = "findmnt -n -o FSROOT,OPTIONS data; ls data";

  test.each([
    ["another source", "new.img"],
    ["the same source", "old.img"],
    ["an image that is no file system", "-t xfs new.img"],
  ])("by %s touches neither the mount nor its services", async (_name, source) => {
    await bed.sh(`${OLD_AND_NEW}
      ${MOUNT} -o commit=9 old.img data
      ${servicesOn("data")}
    `);
    const before = await bed.sh(`${MOUNT_ID}; ${SERVICE_PIDS}; leftovers | grep -v loop`);

    const error = await bed.refused(`${MOUNT} --replace -o nonsense ${source} data`);

    expect(error).toContain("cannot replace the mount at /run/work/data: run-work-data.mount failed");
    expect(await bed.sh(`${MOUNT_ID}; ${SERVICE_PIDS}; leftovers | grep -v loop`)).toBe(before);
  });

  test.each([
    ["stc's mount that was remounted", `${MOUNT} old.img data; mount -o remount,ro,noexec,commit=9 data`],
    ["a mount by mount(8)", "mount --mkdir -o noexec,commit=9 old.img data"],
    ["a bind by mount(8)", "mkdir -p files/sub/kept; mount --mkdir -o bind,ro files/sub data"],
    ["a tmpfs that is bound elsewhere", `${MOUNT} --tmpfs data; touch data/kept; mount --mkdir --bind data other`],
  ])("after the trial puts back %s, with its services", async (_name, mount) => {
    await bed.sh(`${OLD_AND_NEW}
      ${mount}
      ${servicesOn("data")}
    `);
    const before = await bed.sh(SHOWN);

    const error = await bed.refused(`${MOUNT} --replace ${failsAfterTrial("$PWD/data")} new.img data`);

    expect(error).toContain("the old mount is back");
    expect(await bed.sh(SHOWN)).toBe(before);
    expect(await bed.sh(SERVICE_STATES)).toBe("active active");
  });

  test.each([
    [
      "a tmpfs of which only a folder is bound elsewhere",
      "would be lost",
      "mkdir data/sub; mount -m -B data/sub other",
    ],
    ["a mount whose image is deleted", "could not be put back", `${MOUNT} --replace old.img data; rm old.img`],
  ])("is refused first for %s", async (_name, cause, change) => {
    await bed.sh(`${OLD_AND_NEW}
      ${MOUNT} --tmpfs data
      ${change}
    `);
    const before = await bed.sh(MOUNT_ID);

    expect(await bed.refused(`${MOUNT} --replace new.img data`)).toContain(cause);

    expect(await bed.sh(MOUNT_ID)).toBe(before);
  });
});

test("--replace starts the services again on the new mount", async () => {
  await bed.sh(`
    image old.img OLD
    image new.img NEW
    ${MOUNT} old.img data
    ${servicesOn("data")}
  `);

  await bed.sh(`${MOUNT} --replace new.img data`);

  expect(await bed.sh(`mounts $PWD/data; ${SERVICE_STATES}`)).toBe(". NEW rw\nactive active");
});
