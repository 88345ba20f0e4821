import { expect, test } from "vitest";
import { guest, SYSTEMD } from "./guest.ts";

// systemd's own tests of systemd-mount, from Debian's package systemd-tests, with stc under that name.

/**
 * The scripts stop at their first failure. This is read before each, and has it note the line of a failure and go on.
 * Only the script's own shell reads it.
 */
const KEEP_GOING = `
unset BASH_ENV
set() { [[ $1 == -eux ]] || builtin set "$@"; }
trap 'sed -n "$LINENO"p "$0" >>/work/failed' ERR`;

async function failingLines(name: string) {
  await guest.sh(`
    install_package systemd-tests
    useradd testuser
    echo 'userdel testuser' >>undo
    mkdir bin
    ln -s /usr/local/bin/stc-mount bin/systemd-mount
    ln -s /usr/local/bin/stc-umount bin/systemd-umount
    PATH=/work/bin:$PATH
    systemd-mount --version | grep ^stc
    cat >keep-going <<'END'${KEEP_GOING}\nEND
    touch failed
    BASH_ENV=/work/keep-going bash /usr/lib/systemd/tests/*/units/${name}.mount.sh >&2
  `);
  return (await guest.sh("cat failed")).split("\n").filter(Boolean);
}

test.runIf(SYSTEMD > 252)("TEST-74-AUX-UTILS passes", async () => {
  expect(await failingLines("TEST-74-AUX-UTILS")).toEqual([]);
});

test.runIf(SYSTEMD > 252)(
  "TEST-87-AUX-UTILS-VM fails only in the lines that docs/differences.md explains",
  async () => {
    expect(await failingLines("TEST-87-AUX-UTILS-VM")).toEqual([
      expect.stringMatching(/--machine=\.host .*--relative-to/),
      expect.stringContaining("/run/media/system/simple.img/"),
    ]);
  },
);
