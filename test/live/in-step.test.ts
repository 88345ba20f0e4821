import { describe, expect, test } from "vitest";
import { PROJECT } from "../beds/host.ts";
import { bed } from "./manager.ts";

const flagsIn = (text) => [...new Set(text.match(/(?<![\w-])(--[a-z][a-z-]+|-[A-Za-z])(?![\w-])/g))].sort();

/** What each shell offers at the end of a line, one word a line. */
const SHELLS = {
  bash: (line) => `
    for file in ${PROJECT}/completions/bash/*; do . $file; done
    set -- ${line}
    # An interactive shell, where completions run, has none of the strict options.
    set +o errexit +o pipefail
    COMP_LINE='${line}' COMP_POINT=${line.length}
    $(complete -p $1 | grep -o '_stc[a-z_]*') $1
    printf '%s\\n' "\${COMPREPLY[@]}"
  `,
  fish: (line) =>
    `fish --no-config -c 'set -p fish_complete_path ${PROJECT}/completions/fish; complete -C "${line}"' | cut -f 1`,
  // zsh completes only in its line editor, so it gets a terminal, and a compadd that writes down what it is given.
  zsh: (line) => `
    rm -f offered
    cat >.zshrc <<'END'
    fpath=(${PROJECT}/completions/zsh $fpath)
    autoload compinit
    compinit -u
    compadd() {
      local -a _seen
      (( \${@[(I)-[OAD]]} )) || { builtin compadd -O _seen "$@"; print -rl -- $_seen >>offered }
      builtin compadd "$@"
    }
    finish() { zle complete-word; exit }
    zle -N finish
    bindkey '^I' finish
    LISTMAX=999 PS1=ready
    END
    {
      await grep -q ready screen
      printf '%s\\t' '${line}'
      await test -e done
    } | {
      terminal zsh >screen || true
      touch done
    }
    rm done screen
    cat offered
  `,
};

const helpFlags = async (script) => flagsIn((await bed.sh(script)).replace(/^(?! {2}).*$|(?<=\S) {2}.*$/gm, ""));
const manualFlags = async (page) =>
  flagsIn(await bed.sh(`grep -A1 '^.TP' ${PROJECT}/man/${page} | sed 's/\\\\f./ /g; s/\\\\-/-/g'`));
const COMMANDS = "stc --help | sed -nE 's/^  ([a-z-]+) .*/\\1/p'";

test("stc(8) has every command and flag, and no page gives a warning", async () => {
  const headings = await bed.sh(`sed -nE 's/\\\\-/-/g; s/^.SS stc ([a-z-]+).*/\\1/p' ${PROJECT}/man/stc.8 | sort -u`);
  expect(headings).toBe(await bed.sh(`${COMMANDS} | sort`));
  // For the flags that mount, umount and run share with stc-mount, stc(8) refers to that page.
  const shared = await manualFlags("stc-mount.1");
  const ofRun = (await helpFlags("stc run --help")).filter((flag) => !shared.includes(flag));
  const others = await helpFlags(`for name in $(${COMMANDS} | grep -vxE 'u?mount|run'); do stc $name --help; done`);
  expect(await manualFlags("stc.8")).toEqual([...ofRun, ...others].sort());
  const output = await bed.sh(`
    for page in ${PROJECT}/man/*; do
      man --warnings -l $page 2>&1 >/dev/null
    done
  `);
  expect(output).toBe("");
});

test.each(Object.keys(SHELLS))("%s completes the commands of stc, and their flags", async (shell) => {
  expect((await bed.sh(SHELLS[shell]("stc st"))).split("\n")).toEqual(expect.arrayContaining(["start", "stop"]));
  expect(flagsIn(await bed.sh(SHELLS[shell]("stc start -")))).toEqual(await helpFlags("stc start --help"));
});

describe.each(["stc-mount", "stc-umount", "stcd"])("%s", (command) => {
  const advertised = () => helpFlags(`${command} --help`);

  test("the manual describes every flag, and no other", async () => {
    expect(await manualFlags(`${command}.?`)).toEqual(await advertised());
  });

  test.each(Object.keys(SHELLS))("%s completes every flag, and no other", async (shell) => {
    expect(flagsIn(await bed.sh(SHELLS[shell](`${command} -`)))).toEqual(await advertised());
  });
});

test.each(Object.keys(SHELLS))("%s completes devices, labels and mount points", async (shell) => {
  const device = await bed.sh(`
    image a.img tab-me
    loop a.img
    mkdir m
    mount -t tmpfs x m
  `);
  expect(await bed.sh(SHELLS[shell]("stc-mount LABEL=tab"))).toContain("tab-me");
  expect((await bed.sh(SHELLS[shell]("stc-mount /dev/lo"))).split("\n")).toContain(device);
  expect((await bed.sh(SHELLS[shell]("stc-umount /ru"))).split("\n")).toContain("/run/work/m");
});
