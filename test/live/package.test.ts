import { expect, test } from "vitest";
import { PROJECT } from "../beds/host.ts";
import { bed } from "./manager.ts";

/** A copy of the working tree, so that packing does not rebuild dist/ under the other tests. */
const CLONE = `
  export npm_config_cache=${process.env.npm_config_cache ?? `${process.env.HOME}/.npm`} npm_config_offline=true
  export npm_config_userconfig=${process.env.HOME}/.npmrc CC=false CXX=false
  mkdir clone
  git -C ${PROJECT} ls-files -z --cached --others --exclude-standard |
    tar -C ${PROJECT} --null --ignore-failed-read -T - -c | tar -C clone -x
  git -C clone init -q
  git -C clone add -A
  git -C clone -c user.name=test -c user.email=test@localhost commit -qm test
`;

const WORKS = `
  rm -rf clone
  image a.img packed
  env -i XDG_RUNTIME_DIR=$XDG_RUNTIME_DIR PATH=${process.execPath.replace(/\/node$/, "")} \\
    prefix/bin/stc-mount --user a.img
  prefix/bin/stc-mount --list | grep packed
  prefix/bin/stc-umount --user a.img
  clean
  cd prefix/lib/node_modules/stc
  ls -d LICENSE dist/NOTICES man/stc-mount.1 completions/bash/stc-mount
  not test -e node_modules
`;

test("the tarball installs working commands, from a fresh clone and with no compiler", async () => {
  const install = `
    (cd clone; npm pack --pack-destination ..)
    npm install -g --prefix $PWD/prefix ./stc-*.tgz
  `;
  const output = await bed.sh(`
    ${CLONE}
    ${install}
    ${WORKS}
  `);
  expect(output).toContain("Unmounted");
});

test("a git URL does too", async () => {
  const output = await bed.sh(`
    ${CLONE}
    npm install -g --prefix $PWD/prefix git+file://$PWD/clone
    ${WORKS}
  `);
  expect(output).toContain("Unmounted");
});
