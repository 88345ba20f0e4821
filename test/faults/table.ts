import { expect, test } from "vitest";
import { guest } from "../guest/guest.ts";

/** Each kind with the faults that it can have. test/guest/shell/faults.sh makes them. */
const FAULTS = {
  ext4: [pulled, damaged],
  xfs: [pulled, damaged],
  btrfs: [pulled, damaged],
  fat: [pulled, damaged],
  ntfs: [pulled, damaged],
  volume: [pulled, damaged],
  raid: [damaged, halved, pulled],
  "btrfs-raid": [halved],
  nfs: [serverAway],
  smb: [serverAway],
};

/** One test for each kind, in which one mount meets each of its faults in turn. `flags` make it transient or kept. */
export function testFaults(flags: string): void {
  test.for(Object.entries(FAULTS))("each fault of %s is reported, and mended or refused", async ([kind, faults]) => {
    await guest.sh(`
      expect_faults
      mount_kind ${kind} ${flags}
    `);
    await expectSound(kind);

    for (const fault of faults) await fault(kind);
  });
}

/** What stc check says to a user without root. */
export async function checkOf(where: string) {
  const { status, stdout } = await guest.run(`runuser -u alice -- stc check --json=short ${where}`);
  return { status, codes: JSON.parse(stdout).troubles.map(({ code }) => code) };
}

async function expectSound(kind: string) {
  expect(await checkOf(`/mnt/${kind}`)).toEqual({ status: 0, codes: [] });
  await guest.sh(`works ${kind}`);
}

async function expectBroken(kind: string, code: RegExp) {
  expect(await checkOf(`/mnt/${kind}`)).toEqual({ status: 2, codes: [expect.stringMatching(code)] });
  await guest.sh(`not works ${kind}`);
}

async function pulled(kind: string) {
  await guest.sh(`pull_in_use ${kind}`);
  await expectBroken(kind, /^disk-gone$/);
  expect(await guest.refused(`stc restart /mnt/${kind}`)).toContain("still away");

  await guest.sh(`
    mounted /mnt/${kind}
    plug_kind ${kind}
    end_busy_processes
    stc restart --degraded /mnt/${kind}
  `);
  // The disk that a mirror lost first is out of date when it comes back.
  if (kind !== "raid") return expectSound(kind);
  expect(await checkOf("/mnt/raid")).toEqual({ status: 1, codes: ["degraded"] });
  await guest.sh("works raid");
}

async function damaged(kind: string) {
  await guest.sh(`damage_kind ${kind}`);
  await expectBroken(kind, /^(read-only|dead)$/);

  await guest.sh(`stc restart /mnt/${kind}`);
  await expectSound(kind);
}

async function halved(kind: string) {
  await guest.sh(`pull_kind ${kind} 1`);

  expect(await checkOf(`/mnt/${kind}`)).toMatchObject({ status: 1, codes: expect.arrayContaining(["degraded"]) });
  await guest.sh(`works ${kind}`);
}

async function serverAway(kind: string) {
  await guest.sh(`stop_server_of ${kind}`);
  await expectBroken(kind, /^unresponsive$/);
  expect(await guest.refused(`stc restart /mnt/${kind}`)).toContain("no answer");

  await guest.sh(`
    mounted /mnt/${kind}
    start_server_of ${kind}
    await works ${kind}
  `);
  await expectSound(kind);
}
