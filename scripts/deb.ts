import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname } from "node:path";
import { gzipSync } from "node:zlib";
import { execa } from "execa";
import { bin, version } from "../package.json";

/** Where each file or folder of the project goes. */
const LAYOUT = {
  bin: "usr/lib/stc/bin",
  dist: "usr/lib/stc/dist",
  docs: "usr/share/doc/stc/docs",
  "README.md": "usr/share/doc/stc/README.md",
  "CHANGELOG.md": "usr/share/doc/stc/CHANGELOG.md",
  "data/lintian-overrides": "usr/share/lintian/overrides/stc",
  "completions/bash": "usr/share/bash-completion/completions",
  "completions/zsh": "usr/share/zsh/vendor-completions",
  "completions/fish": "usr/share/fish/vendor_completions.d",
  "data/90-stcd.rules": "usr/lib/udev/rules.d/90-stcd.rules",
  "data/stcd.path": "usr/lib/systemd/system/stcd.path",
  "data/stcd.service": "usr/lib/systemd/system/stcd.service",
  "data/99-stc-automount.rules": "usr/share/stc/99-stc-automount.rules",
  "data/stc-media-helper": "usr/libexec/stc-media-helper",
  "data/org.stc.policy": "usr/share/polkit-1/actions/org.stc.policy",
  "data/50-stc-media.rules": "usr/share/polkit-1/rules.d/50-stc-media.rules",
  "data/stc.sysusers": "usr/lib/sysusers.d/stc.conf",
  "data/debian": "DEBIAN",
};

const root = mkdtempSync(`${tmpdir()}/stc-deb-`);
const place = (path: string): string => {
  mkdirSync(dirname(`${root}/${path}`), { recursive: true });
  return `${root}/${path}`;
};
try {
  for (const [from, to] of Object.entries(LAYOUT)) cpSync(from, place(to), { recursive: true });
  for (const name of Object.keys(bin)) symlinkSync(`../lib/stc/bin/${name}`, place(`usr/bin/${name}`));
  for (const page of readdirSync("man")) {
    writeFileSync(
      place(`usr/share/man/man${page.at(-1)}/${page}.gz`),
      gzipSync(readFileSync(`man/${page}`), { level: 9 }),
    );
  }
  const control = readFileSync("data/debian/control", "utf8").replace("@VERSION@", version);
  writeFileSync(place("usr/share/doc/stc/changelog.gz"), gzipSync(changelog(control), { level: 9 }));
  writeFileSync(place("usr/share/doc/stc/copyright"), copyright());
  writeFileSync(place("DEBIAN/control"), control);
  await execa`chmod -R u=rwX,go=rX ${root}`;
  const file = `${process.argv[2] ?? "."}/stc_${version}_all.deb`;
  await execa`dpkg-deb --root-owner-group --build ${root} ${file}`;
  console.log(file);
} finally {
  rmSync(root, { recursive: true });
}

/** Debian's tools need a changelog in their own format. */
function changelog(control: string): string {
  const maintainer = /^Maintainer: (.*)$/m.exec(control)?.[1];
  const date = new Date().toUTCString().replace("GMT", "+0000");
  return `stc (${version}) unstable; urgency=medium\n\n  * See CHANGELOG.md.\n\n -- ${maintainer}  ${date}\n`;
}

/** Debian has one copy of the Apache License, to which packages must refer. */
function copyright(): string {
  const text = ["LICENSE", "dist/NOTICES"].map((file) => readFileSync(file, "utf8")).join("\n");
  return text.replace(
    /Apache License\s+Version 2.0, January.*?END OF TERMS AND CONDITIONS(\s+APPENDIX.*?limitations under the License\.)?/gs,
    "See /usr/share/common-licenses/Apache-2.0.",
  );
}
