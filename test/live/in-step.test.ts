import { describe, expect, test } from "vitest";
import { PROJECT } from "../beds/host.ts";
import { bed } from "./manager.ts";

const flagsIn = (text) => [...new Set(text.match(/(?<![\w-])(--[a-z][a-z-]+|-[A-Za-z])(?![\w-])/g))].sort();

/** What each shell offers at the end of a line, one word a line. */
const SHELLS = {
  bash: (line) => `for file in ${PROJECT}/completions/bash/*; do . $file; done; set -- ${line}; set +e
    COMP_LINE='${line}' COMP_POINT=${line.length}; $(complete -p $1 | grep -o '_stc[a-z_]*') $1; printf '%s\\n' "\${COMPREPLY[@]}"`,
  fish: (line) =>
    `fish --no-config -c 'set -p fish_complete_path ${PROJECT}/completions/fish; complete -C "${line}"' | cut -f 1`,
  // zsh completes only in its line editor, so it gets a terminal, and a compadd that writes down what it is given.
  zsh: (line) => `rm -f offered; cat >.zshrc <<'END'
fpath=(${PROJECT}/completions/zsh $fpath); autoload compinit; compinit -u
compadd() { local -a found; (( \${@[(I)-[OAD]]} )) || { builtin compadd -O found "$@"; print -rl -- $found >>offered }; builtin compadd "$@" }
finish() { zle complete-word; exit }; zle -N finish; bindkey '^I' finish; LISTMAX=999; PS1=ready
END
    { await grep -q ready screen; printf '%s\\t' '${line}'; await test -e done; } | { terminal zsh >screen || true; touch done; }; rm done screen; cat offered`,
};

describe.each(["stc-mount", "stc-umount"])("%s", (command) => {
  const advertised = async () =>
    flagsIn((await bed.sh(`${command} --help`)).replace(/^(?! {2}).*$|(?<=\S) {2}.*$/gm, ""));

  test("the manual describes every flag, and no other", async () => {
    const page = `${PROJECT}/man/${command}.1`;
    expect(flagsIn(await bed.sh(`grep -A1 '^.TP' ${page} | sed 's/\\\\f./ /g; s/\\\\-/-/g'`))).toEqual(
      await advertised(),
    );
    expect(await bed.sh(`man --warnings -l ${page} 2>&1 >/dev/null`)).toBe("");
  });

  test.each(Object.keys(SHELLS))("%s completes every flag, and no other", async (shell) => {
    expect(flagsIn(await bed.sh(SHELLS[shell](`${command} -`)))).toEqual(await advertised());
  });
});

test.each(Object.keys(SHELLS))("%s completes devices, labels and mount points", async (shell) => {
  const device = await bed.sh("image a.img tab-me; loop a.img; mkdir m; mount -t tmpfs x m");
  // lsblk takes labels from udev's database, or as root from the device.
  expect(await bed.sh(SHELLS[shell]("stc-mount LABEL=tab"))).toContain("tab-me");
  expect((await bed.sh(SHELLS[shell]("stc-mount /dev/lo"))).split("\n")).toContain(device);
  expect((await bed.sh(SHELLS[shell]("stc-umount /ru"))).split("\n")).toContain("/run/work/m");
});
