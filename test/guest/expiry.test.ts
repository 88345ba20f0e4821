import { expect, test } from "vitest";
import { guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

// An automount may expire at any moment of a command, and its loop device goes with it.

useDebianPackage();

/** Holds a command just after it has first read mountinfo, until /work/go exists. */
const PAUSE = `
  const fs = require("fs");
  const { readFileSync } = fs;
  fs.readFileSync = (path, ...rest) => {
    const text = readFileSync(path, ...rest);
    if (String(path).endsWith("/mountinfo")) {
      console.error("paused");
      fs.readFileSync = readFileSync;
      while (!fs.existsSync("/work/go")) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    }
    return text;
  };
`;

test("stc-umount takes an automount away that expires while it looks, for root and a user, by each name", async () => {
  const card = await guest.sh("formatted_disk mkfs.ext4 -qF -L CARD");
  await guest.sh(`
    cat >pause.cjs <<'END'
    ${PAUSE.replaceAll("\n", " ")}
    END
    join_media_group
    media_policy MediaOptions=ro MediaIdleTimeout=1h
  `);

  for (const [user, name] of [
    ["alice", "$MEDIA/CARD"],
    ["alice", card],
    ["root", card],
  ]) {
    await guest.sh(`
      rm -f go
      stc-mount --hotplug ${card}
      ls $MEDIA/CARD/
      in_background unmounting runuser -u ${user} -- env NODE_OPTIONS='-r /work/pause.cjs' stc-umount ${name}
      await grep paused unmounting.stderr
      systemctl stop run-media-system-CARD.mount
      await no_loop_devices
      armed $MEDIA/CARD
      touch go
    `);

    expect(await guest.sh("outcome_of unmounting"), `${user} ${name}`).toContain("/run/media/system/CARD");
    await guest.sh("not armed $MEDIA/CARD");
  }
});
