import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { guest, SYSTEMD } from "./guest.ts";

/** The lines in which stc's units may differ, by the words under which docs/differences.md lists them. */
const INTENDED = {
  "`Where=`": /^\+.* Where=/,
  "`stc-rmdir-": /^\+.*stc-rmdir-/,
  "`stc-fsck-": /^\+.*stc-fsck-|^-.*systemd-fsck@work/,
  "`nosuid,nodev`": /^\+mount Options=nodev,nosuid$/,
  "the manager's own dependencies": /^-mount (BindsTo|After)=dev-.*\.device$/,
  "`Environment=STC_SOURCE=`": /^\+mount Environment="STC_SOURCE=UUID=/,
  "`StartLimitIntervalSec=0`": /^\+mount StartLimitIntervalSec=0$/,
};

/** For these two, stc may only add what the other unit has too, or spell a label with its spaces. */
const PAIRED = {
  "`BindsTo=`": (line, theirs) => {
    const [, device] = /^\+(?:auto)?mount (?:BindsTo|After)=(dev-.*\.device)$/.exec(line) ?? [];
    return [...theirs].some((other) => other.endsWith(` BindsTo=${device}`));
  },
  "`Description=`": (line, theirs, ours) => {
    const spaced = (text) => text.replaceAll("_", " ");
    return (
      / Description=/.test(line) && [...(line[0] === "+" ? theirs : ours)].map(spaced).includes(spaced(line.slice(1)))
    );
  },
};

/** The units that a command makes, as the manager wrote them down. */
async function unitLines(command) {
  const text = await guest.sh(`
    ${command} >&2
    cd /run/systemd/transient
    for unit in *mount; do
      grep = "$unit" | sed "s/^/\${unit##*.} /"
      echo "name $unit"
    done

    systemctl stop -- *.mount
    systemctl stop 'mnt-*.automount' 'run-media-*.automount'
    rm -rf $MEDIA
    expect_clean
  `);
  // The order of options does not count, except that the last of a name wins.
  const sorted = (options) =>
    [...new Map(options.split(",").map((option) => [option.split("=")[0], option])).values()].sort().join(",");
  return new Set(text.replace(/(?<=Options=).*/g, sorted).split("\n"));
}

async function differences(flags) {
  const [theirs, ours] = [await unitLines(`systemd-mount ${flags}`), await unitLines(`stc-mount ${flags}`)];
  expect(theirs.size).toBeGreaterThan(1);
  const extra = (sign, lines, others) => [...lines].filter((line) => !others.has(line)).map((line) => sign + line);
  return [...extra("-", theirs, ours), ...extra("+", ours, theirs)].filter(
    (line) =>
      !Object.values(INTENDED).some((pattern) => pattern.test(line)) &&
      !Object.values(PAIRED).some((isIntended) => isIntended(line, theirs, ours)),
  );
}

test("every intended difference is in the docs", () => {
  const docs = readFileSync("docs/differences.md", "utf8");
  for (const words of Object.keys({ ...INTENDED, ...PAIRED })) expect(docs).toContain(words);
});

test("the same arguments give the same units", async () => {
  const device = await guest.sh(`
    image attached.img 'My Disk'
    image file.img file.img
    loop attached.img
  `);
  const stick = await guest.sh("formatted_disk mkfs.ext4 -q -L STICK");
  const cases = [
    device,
    stick,
    `--discover ${stick} /mnt/x`,
    `-t ext4 -o ro,noatime --description=Words ${device} /mnt/x`,
    `--fsck=no -G 'LABEL=My Disk' /mnt/x`,
    `-A --timeout-idle-sec=2min --bind-device --automount-property=DirectoryMode=700 ${device} /mnt/x`,
    "file.img /mnt/x",
    "-t tmpfs -p TimeoutSec=7 -p After=a.service -p MemoryMax=50% name /mnt/x",
    ...(SYSTEMD >= 255
      ? ["-T /mnt/x", "-T -o size=1M name /mnt/x", "-T -p JobRunningTimeoutSec=9 -p WantsMountsFor=/a /mnt/x"]
      : []),
  ];

  const found = {};
  for (const flags of cases) found[flags] = await differences(flags);

  expect(found).toEqual(Object.fromEntries(cases.map((flags) => [flags, []])));
});
